"""Formulas: formulaic parses and encodes them, and their Python expressions run here.

formulaic's own evaluator keeps a transform's state under the text of the call, with signs in names
replaced. Similar names then share a state, and a repeated call has none. It also knows nothing of
``age.mean()``, so a subject's covariates would depend on the other rows.
"""
