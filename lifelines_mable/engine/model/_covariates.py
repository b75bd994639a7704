"""All that a model must know of subjects to give their laws."""

from dataclasses import dataclass

from ..._typing import Floats, Ints
from ._effects import Effects
from ._histories import Paths
from ._parameters import Model


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design with a row for each subject or, along paths, for each episode."""

    matrix: Floats
    paths: Paths | None = None
    #: Each subject's stratum.
    strata: Ints | None = None

    @property
    def size(self) -> int:
        """The number of subjects."""
        return len(self.matrix) if self.paths is None else self.paths.size

    def __getitem__(self, subjects: Ints | slice) -> "Covariates":
        paths, rows = (None, subjects) if self.paths is None else self.paths.take(subjects)
        strata = None if self.strata is None else self.strata[subjects]
        return Covariates(self.matrix[rows], paths, strata)

    def effects(self, model: Model) -> Effects:
        """Return what a model makes of covariates on its own scale."""
        return model.effects(self.matrix.T).along(self.paths, self.strata)
