"""The covariance of a fit with strata, which would be too large to hold as one matrix."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from scipy import sparse

from ..._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Factored:
    """``root @ filling @ root.T``, with the two operations of a matrix that limits need."""

    root: sparse.csr_array
    filling: sparse.csr_array

    # This makes NumPy leave ``array @ self`` to `__rmatmul__`.
    __array_ufunc__ = None

    @classmethod
    def of(cls, root: object, filling: object) -> "Factored":
        """Return the product of factors in any format."""
        return cls(sparse.csr_array(root), sparse.csr_array(filling))

    def __getitem__(self, mesh: tuple[Ints, ...]) -> Floats:
        """Return the block at the rows and columns of `numpy.ix_`."""
        rows, columns = (self.root[places.ravel()] for places in mesh)
        return (rows @ self.filling @ columns.T).toarray()

    def __rmatmul__(self, slopes: Floats) -> Floats:
        return slopes @ self.root @ self.filling @ self.root.T


#: A matrix or, for all strata together, a `Factored`.
Covariance: TypeAlias = Any
