"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_breast_cosmesis"]


def load_breast_cosmesis() -> pd.DataFrame:
    """Load the times to breast retraction of 94 women treated for early breast cancer.

    Returns
    -------
    DataFrame
        ``left`` and ``right`` are the months of the visits around the event, with
        ``right`` infinite if it was never seen. ``treat`` is ``"RT"`` (radiotherapy alone,
        46 women, the reference level) or ``"RCT"`` (with chemotherapy, 48 women).

    Notes
    -----
    The table was published by D. M. Finkelstein and R. A. Wolfe, Biometrics 41 (1985).
    These rows come from ``bcdeter`` in the R package KMsurv (Klein and Moeschberger; Jun
    Yan), with three changes that restore the published table: its RCT row (34, 34] is
    dropped, its RCT row (48, 48] is right-censored at 48, and its RT row (18, 26] is
    (19, 26].

    Examples
    --------
    >>> load_breast_cosmesis().shape
    (94, 3)
    """
    treat = pd.CategoricalDtype(["RT", "RCT"])
    with resources.files(__name__).joinpath("breast_cosmesis.csv").open() as file:
        return pd.read_csv(file, dtype={"left": float, "right": float, "treat": treat})
