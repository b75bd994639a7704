"""Curves, percentiles and means, with their limits."""
