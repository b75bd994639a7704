"""What the covariates make of subjects: one number for each block of coefficients."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from ._layout import Extras


@dataclass(frozen=True, eq=False)
class Effects:
    """The linear predictors of some subjects, in arrays of one shape. None is an absent block."""

    #: What the link takes.
    eta: Floats
    #: What is added to the log spread.
    sigma: Floats | None = None
    #: The logit of never having the event.
    cure: Floats | None = None

    @classmethod
    def of_blocks(cls, extras: Extras, n_coef: int, total: Callable[[slice], Floats]) -> "Effects":
        """Return the ``total`` of each block, which is told the place of its coefficients."""
        main, *others = extras.places(n_coef)
        return cls(total(main), *(total(at) if at.stop > at.start else None for at in others))

    @property
    def size(self) -> int:
        """The number of subjects."""
        return self.eta.size

    @property
    def arrays(self) -> list[Floats]:
        """The predictors that the model has."""
        return [array for array in (self.eta, self.sigma, self.cure) if array is not None]

    @property
    def susceptible(self) -> "Effects":
        """The same subjects, given that they have the event some day."""
        return Effects(self.eta, self.sigma)

    def with_arrays(self, arrays: Iterable[Floats]) -> "Effects":
        """Return other subjects of the same model, from their `arrays`."""
        eta, *others = arrays
        return Effects(eta, *(a if a is None else others.pop(0) for a in (self.sigma, self.cure)))

    def __getitem__(self, index: Any) -> "Effects":
        return self.with_arrays(array[index] for array in self.arrays)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Effects":
        """Return the subjects, repeated to this shape."""
        return self.with_arrays(np.broadcast_to(array, shape) for array in self.arrays)

    def distinct(self) -> tuple["Effects", Ints]:
        """Return the subjects that differ, and the place of each among those."""
        if len(self.arrays) == 1:
            # Many times faster than the search for distinct columns.
            eta, places = np.unique(self.eta, return_inverse=True)
            return Effects(eta), places
        arrays, places = np.unique(self.arrays, axis=1, return_inverse=True)
        return self.with_arrays(arrays), places.ravel()
