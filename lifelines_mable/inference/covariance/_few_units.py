"""The t law of a fit whose variances rest on a limited number of clusters or groups."""

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats


class FewUnits(NamedTuple):
    """The law that a fit's tests and limits refer to."""

    #: The degrees of freedom of an estimate whose variance comes from differences between units.
    df: float
    #: For each coefficient, the share of its variance that does.
    between: Floats
    #: With a random intercept, the share by which the maximum understates that variance.
    excess: float
    #: Marks the coefficients, and then the baselines, whose variance the clusters cannot show.
    unsupported: Bools

    def df_at(self, between: Floats) -> Floats:
        """Return Satterthwaite's degrees of freedom, given that share of some variances."""
        return self.df / np.maximum(between, 1e-4) ** 2

    def scale_at(self, between: Floats) -> Floats:
        """Return the scale of the t law, in standard errors."""
        return np.sqrt(1 + self.excess * between.clip(0))

    def within(self, baselines: slice) -> "FewUnits":
        """Return the law of one stratum's fit, which has these baselines."""
        coef, others = np.split(self.unsupported, [self.between.size])
        return self._replace(unsupported=np.append(coef, others[baselines]))
