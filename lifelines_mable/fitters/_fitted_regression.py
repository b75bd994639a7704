"""What the fitters with coefficients share: their blocks, columns and options."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._messages import read_switch
from ..engine._settings import Settings
from ..inputs._training import Data, Options
from ..inputs.design._blocks import CURE, SIGMA, Blocks
from ..inputs.design._matrix import Design
from ..inputs.design.formula._syntax import has_intercept
from ..inputs.options._arguments import TableArguments
from ..inputs.options._coefficients import read_penalizer, read_start
from ._base import FittedBaseline


class FittedRegression(FittedBaseline):
    """A fit with coefficients."""

    #: The name of the link's block, and what its ``exp(coef)`` is.
    _block: str
    _ratio: str
    penalizer: ArrayLike
    l1_ratio: float

    @property
    def robust(self) -> bool:
        """Whether the fit has a sandwich covariance."""
        return self._result.options.robust

    def _read_options(
        self, settings: Settings, arguments: TableArguments, design: Blocks, data: Data
    ) -> Options:
        robust = read_switch("robust", arguments.robust)
        if data.columns.grid and settings.link.regresses_log_time and design.is_effect.any():
            settings = replace(settings, step=data.columns.grid.step)
        return Options(
            settings,
            read_penalizer(self.penalizer, design, self._block),
            float(self.l1_ratio),
            *read_start(arguments.initial_point, arguments.fixed_params, design, self._block),
            robust=robust or data.clusters is not None or data.columns.is_sampled,
        )

    def _idle_options(self, designs: Iterable[Design]) -> Iterator[str]:
        """Yield a warning for each argument that cannot have the effect that it asks for."""
        if self.l1_ratio and not np.any(self.penalizer):
            yield "l1_ratio has no effect while penalizer is 0. Set a penalizer, or leave it out."
        for formula in dict.fromkeys(design.formula for design in designs):
            if formula is not None and not has_intercept(formula):
                yield (
                    f"The formula {formula!r} drops the intercept, which has no effect: the "
                    "baseline always holds one, and levels keep their reference. Leave that part "
                    "out."
                )

    @property
    def _meanings(self) -> dict[str, str]:
        """What ``exp(coef)`` is in each block of the fit."""
        ratios = {self._block: self._ratio, SIGMA: "ratio of spreads", CURE: "odds ratio of cure"}
        return {block: ratios[block] for block, _, _ in self._result.design.parts(self._block)}


def column_name(field: str) -> Any:
    """Return the attribute that names one of the fit's `OutcomeColumns`."""
    return property(
        lambda fitter: getattr(fitter._result.columns, field),
        doc=f"The {field} column of the fit, or None.",
    )
