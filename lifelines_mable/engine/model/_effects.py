"""Subjects as a model sees them: their covariates, and the linear predictors that those give."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ._histories import Histories

if TYPE_CHECKING:
    from ._parameters import Model
from ._layout import Extras


class TimeVarying(NamedTuple):
    """The subjects' covariate histories, and the linear predictors of each episode."""

    histories: Histories
    episodes: "Effects"


class Posteriors(NamedTuple):
    """The laws of groups' random intercepts, with a row for each. Unused nodes have no share."""

    intercepts: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Effects:
    """The linear predictors of some subjects, in arrays of one shape. None is an absent block."""

    #: The link's linear predictor. If it changes in time, this is its value in the first episode.
    eta: Floats
    #: What is added to the log spread.
    sigma: Floats | None = None
    #: The logit of never having the event.
    cure: Floats | None = None
    #: Which baseline each subject has.
    stratum: Ints | None = None
    #: Each subject's number in `time_varying`, which is shared whole by any selection of subjects.
    subject: Ints | None = None
    time_varying: TimeVarying | None = None
    #: Each subject's row in `posteriors`. Without these, a random intercept has its normal law.
    group: Ints | None = None
    posteriors: Posteriors | None = None

    @classmethod
    def of_blocks(cls, extras: Extras, n_coef: int, total: Callable[[slice], Floats]) -> "Effects":
        """Return the ``total`` of each block, which is told the place of its coefficients."""
        main, *others = extras.places(n_coef)
        sigma, cure = (total(at) if at.stop > at.start else None for at in others)
        return cls(total(main), sigma, cure)

    @property
    def size(self) -> int:
        """The number of subjects."""
        return self.eta.size

    @property
    def arrays(self) -> list[Floats]:
        """The predictors that the model has."""
        return [array for array in (self.eta, self.sigma, self.cure) if array is not None]

    @property
    def by_episode(self) -> "Effects":
        """The linear predictors of all episodes. This undoes `along`."""
        varying = self.time_varying
        return self.with_arrays(self.arrays) if varying is None else varying.episodes

    @property
    def histories(self) -> Histories | None:
        """The covariate histories, if any covariate changes."""
        return None if self.time_varying is None else self.time_varying.histories

    @property
    def susceptible(self) -> "Effects":
        """The same subjects, given that they have the event some day."""
        return replace(self, cure=None)

    def along(self, histories: Histories | None, strata: Ints | None) -> "Effects":
        """Return the subjects whose episodes these are the effects of, in their strata."""
        if histories is None:
            return replace(self, stratum=strata)
        varying, numbers = TimeVarying(histories, self), np.arange(histories.size)
        return replace(
            self[histories.firsts], stratum=strata, subject=numbers, time_varying=varying
        )

    def held_at(self, eta: Floats) -> "Effects":
        """Return subjects with these spreads and cure fractions, whose ``eta`` never changes."""
        constant = replace(self, eta=eta, stratum=None, subject=None, time_varying=None)
        return constant.broadcast_to(eta.shape)

    def shifted(self, intercepts: Floats) -> "Effects":
        """Return the subjects in the shape of these intercepts, which add to ``eta`` for ever."""
        wide = self.broadcast_to(intercepts.shape)
        if wide.time_varying is None or wide.subject is None:
            return replace(wide, eta=wide.eta + intercepts)
        histories, places = wide.time_varying.histories.take(wide.subject.ravel())
        episodes = wide.time_varying.episodes[places].shifted(intercepts.ravel()[histories.owners])
        numbers = np.arange(intercepts.size).reshape(intercepts.shape)
        return replace(episodes.along(histories, None)[numbers], stratum=wide.stratum)

    def with_arrays(self, arrays: Iterable[Floats]) -> "Effects":
        """Return other subjects from their `arrays`, without episodes, strata or groups."""
        eta, *others = arrays
        sigma, cure = (a if a is None else others.pop(0) for a in (self.sigma, self.cure))
        return Effects(eta, sigma, cure)

    def __getitem__(self, index: Any) -> "Effects":
        return self._map(lambda array: array[index])

    def broadcast_to(self, shape: tuple[int, ...]) -> "Effects":
        """Return the subjects, repeated to this shape."""
        return self._map(lambda array: np.broadcast_to(array, shape))

    def ravel(self) -> "Effects":
        """Return the subjects in one line."""
        return self._map(np.ravel)

    def distinct(self) -> tuple["Effects", Ints]:
        """Return the subjects that may differ, and the place of each among those."""
        if any(each is not None for each in (self.time_varying, self.stratum, self.group)):
            return self, np.arange(self.size)
        if len(self.arrays) == 1:
            # This is many times faster than the search for distinct columns below.
            eta, places = np.unique(self.eta, return_inverse=True)
            return Effects(eta), places
        arrays, places = np.unique(self.arrays, axis=1, return_inverse=True)
        return self.with_arrays(arrays), places.ravel()

    def _map(self, change: Callable[[Any], Any]) -> "Effects":
        others = (self.sigma, self.cure, self.stratum, self.subject, self.group)
        sigma, cure, stratum, subject, group = (None if a is None else change(a) for a in others)
        eta, varying = change(self.eta), self.time_varying
        return Effects(eta, sigma, cure, stratum, subject, varying, group, self.posteriors)


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design with a row for each subject or, with histories, for each episode."""

    matrix: Floats
    histories: Histories | None = None
    #: Each subject's stratum.
    strata: Ints | None = None

    @property
    def size(self) -> int:
        """The number of subjects."""
        return len(self.matrix) if self.histories is None else self.histories.size

    @property
    def columns(self) -> Floats:
        """The transposed matrix, with each covariate's values next to each other in memory."""
        columns = self.matrix.T
        return columns if columns.strides[1] == columns.itemsize else columns.copy()

    @property
    def at_start(self) -> Floats:
        """Each subject's covariates in its first episode."""
        return self.matrix if self.histories is None else self.matrix[self.histories.firsts]

    @property
    def is_constant(self) -> Bools:
        """Marks the covariates that change in time for no subject."""
        return np.logical_not(self.changes().any(axis=0))

    def changes(self) -> Bools:
        """Mark the covariates that change in time, with a row for each subject."""
        if (histories := self.histories) is None:
            return np.broadcast_to(False, self.matrix.shape)
        differs = self.matrix != self.at_start[histories.owners]
        return np.logical_or.reduceat(differs, histories.firsts)

    def __getitem__(self, subjects: Ints | slice) -> "Covariates":
        strata = None if self.strata is None else self.strata[subjects]
        if self.histories is None:
            return Covariates(self.matrix[subjects], None, strata)
        histories, rows = self.histories.take(subjects)
        return Covariates(self.matrix[rows], histories, strata)

    def effects(self, model: "Model") -> Effects:
        """Return what a model makes of covariates on its own scale."""
        return model.effects(self.matrix.T).along(self.histories, self.strata)
