"""Formulas: formulaic parses and encodes them, and their Python expressions run here.

In version 1.2, formulaic's own evaluator gives wrong covariates without an error:

- It computes ``age.mean()`` or ``age.rank()`` anew for each table, so a subject's prediction would
  depend on the other rows.
- It keeps a transform's state under the text of the call, with the signs in names replaced. So
  similar names share a state, and a call that is repeated in one term has none.
- It lets integers overflow, as in ``I(count**3)``.
"""
