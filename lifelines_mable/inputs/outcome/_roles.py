"""The columns that are not covariates: what each holds, and how to read it."""

from collections.abc import Hashable
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._typing import Floats
from ...engine.likelihood._observations import Observations
from ._grid import Grid

CensoringKind: TypeAlias = Literal["interval", "right", "left"]

EPISODES = "time-varying covariates (id_col and start_col)"
STRATA = "strata"
TRUNCATION = "right truncation (right_truncation_col)"
ORIGINS = "an uncertain origin (origin_cols)"
FRAILTY = "a random intercept (frailty_col)"
TRANSITIONS = "competing risks or illness-death"


class OutcomeColumns(NamedTuple):
    """The names of the columns that are not covariates, and how to read them."""

    censoring: CensoringKind
    lower: Hashable = None
    upper: Hashable = None
    duration: Hashable = None
    event: Hashable = None
    weights: Hashable = None
    entry: Hashable = None
    cluster: Hashable = None
    weights_type: str = "auto"
    #: What dates and timedeltas are counted in. None in a fit whose times were numbers.
    unit: str | None = None
    #: The subject and the start of a row that is an episode.
    id: Hashable = None
    start: Hashable = None
    #: Whether ``duration`` and ``event`` tell how each episode stops, as in lifelines' long format.
    has_stops: bool = False
    strata: tuple[Hashable, ...] = ()
    #: The time of right truncation, and the two ends of the origin's window.
    limit: Hashable = None
    origin: tuple[Hashable, ...] = ()
    growth_rate: float = 0.0
    #: Whether the fit's times were dates, and the columns in which midnight is an instant.
    dated: bool = False
    timed: tuple[Hashable, ...] = ()
    #: Whether the fit's dates such as 01/02/2024 had the day first. None if it had no such dates.
    day_first: bool | None = None
    #: The labels of the groups that share a random intercept.
    frailty: Hashable = None
    #: Who must survive to a late entry: each "member" of such a group, or the whole "group".
    entry_by: str = "member"
    #: The cause of each event, among competing risks.
    cause: Hashable = None
    #: The labels in that column which mean no event. None until the training table is read.
    censored: tuple[Hashable, ...] | None = None
    #: For illness and death: the last news, whether that was a death, and the clock after illness.
    last: Hashable = None
    died: Hashable = None
    clock: str = "forward"
    #: The step of the exact times as it was asked for, and their grid as it was found.
    resolution: float | str = "auto"
    grid: Grid | None = None

    @property
    def roles(self) -> dict[str, Hashable]:
        """The single columns that are given, by what they hold."""
        names = {"id": self.id, "start": self.start}
        names |= {"lower bound": self.lower, "upper bound": self.upper}
        names |= {"stop" if self.has_stops else "duration": self.duration, "event": self.event}
        names |= {"cause": self.cause, "last": self.last, "died": self.died}
        names |= {"weights": self.weights, "entry": self.entry, "cluster": self.cluster}
        names |= {"frailty": self.frailty, "right truncation": self.limit}
        names |= zip(("earliest origin", "latest origin"), self.origin, strict=False)
        return {role: name for role, name in names.items() if name is not None}

    @property
    def entered(self) -> Hashable:
        """The column in which a subject's first row has the entry time, if there is one."""
        return self.start if self.has_stops and self.entry is None else self.entry

    @property
    def options(self) -> list[str]:
        """The options that these columns put to use, as messages name them."""
        given = self.start is not None, self.strata, self.frailty is not None, self.has_transitions
        return [*compress((EPISODES, STRATA, FRAILTY, TRANSITIONS), given), *self.windows]

    @property
    def has_transitions(self) -> bool:
        """Whether these are the columns of competing risks, or of illness and death."""
        return self.cause is not None or self.last is not None

    @property
    def of_deaths(self) -> "OutcomeColumns":
        """The columns of illness and death, read as right-censored times of death."""
        return self._replace(censoring="right", duration=self.last, event=self.died)

    @property
    def windows(self) -> list[str]:
        """Those `options` that give the rows `Windows`."""
        return list(compress((TRUNCATION, ORIGINS), (self.limit is not None, self.origin)))

    @property
    def times(self) -> list[Hashable]:
        """The columns that hold times, once each."""
        names = self.lower, self.upper, self.duration, self.last, self.entry, self.start, self.limit
        return [name for name in dict.fromkeys((*names, *self.origin)) if name is not None]

    @property
    def bounds(self) -> list[Hashable]:
        """The two bounds, or the one column of durations."""
        return [self.lower, self.upper] if self.censoring == "interval" else [self.duration]

    @property
    def responses(self) -> list[Hashable]:
        """The columns that tell when the event happened, and what else did."""
        names = self.lower, self.upper, self.duration, self.event, self.cause, self.last, self.died
        return [name for name in names if name is not None]

    @property
    def names(self) -> list[Hashable]:
        """All the columns."""
        return [*self.roles.values(), *self.strata]

    @property
    def is_sampled(self) -> bool:
        """Whether the weights are declared to be sampling weights."""
        return self.weights_type == "sampling"

    def subjects_in(self, observations: Observations) -> Floats:
        """Return how many subjects were seen in each row: one, whatever its sampling weight."""
        return np.sign(observations.weights) if self.is_sampled else observations.weights

    def reads_counts(self, observations: Observations) -> bool:
        """Tell whether each weight stands for that many equal rows."""
        is_whole = self.weights_type == "auto" and not (observations.weights % 1).any()
        return is_whole or self.weights_type == "counts"
