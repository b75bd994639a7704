"""Estimation and prediction on plain arrays. Nothing here knows pandas or lifelines."""
