"""All that a model must know of subjects to give their laws."""

from dataclasses import dataclass

from ..._typing import Floats, Ints
from ._effects import Effects
from ._histories import Histories
from ._parameters import Model


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design with a row for each subject or, along paths, for each episode."""

    matrix: Floats
    histories: Histories | None = None
    #: Each subject's stratum.
    strata: Ints | None = None

    @property
    def size(self) -> int:
        """The number of subjects."""
        return len(self.matrix) if self.histories is None else self.histories.size

    def __getitem__(self, subjects: Ints | slice) -> "Covariates":
        histories, rows = (
            (None, subjects) if self.histories is None else self.histories.take(subjects)
        )
        strata = None if self.strata is None else self.strata[subjects]
        return Covariates(self.matrix[rows], histories, strata)

    def effects(self, model: Model) -> Effects:
        """Return what a model makes of covariates on its own scale."""
        return model.effects(self.matrix.T).along(self.histories, self.strata)
