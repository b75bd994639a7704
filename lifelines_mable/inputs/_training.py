"""All that a fit is made from, read and checked: its `Data` and its `Options`."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import warn
from .._typing import Bools, Floats, Ints
from ..engine._settings import Settings
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import episode_weights
from ..engine.model._effects import Covariates, Histories
from ._labels_read import LabelsRead
from .design._blocks import CURE, Blocks, Source
from .design._strata import count_by_stratum, learn_strata, locate_strata, require_large_strata
from .design._subgroups import design_groups
from .design.formula._matrix import DesignTerm, column_uses
from .outcome._episodes import Grouped, group_with_outcome
from .outcome._groups import (
    LabelledGroups,
    read_groups,
    require_groups_in_strata,
    require_informative_groups,
    require_simultaneous_members,
    require_whole_groups,
)
from .outcome._observations import read_clusters, read_outcome, read_recorded, require_events
from .outcome._reading import with_reading
from .outcome._roles import OutcomeColumns
from .outcome._transitions import MAX_BASELINES, LabelledTransitions, read_transitions
from .table._frames import read_table, with_headers
from .table._spelling import meant_name

# Any rows show the terms of a design, so only this many are used.
_FEW_ROWS = 200


class Data(NamedTuple):
    """A table, read: valid rows and their covariates on the user's scale."""

    observations: Observations
    #: The covariates, with a row for each episode. All other fields have one for each subject.
    matrix: Floats
    design: Blocks
    columns: OutcomeColumns
    labels: pd.Index
    clusters: Ints | None
    n_blank_rows: int
    histories: Histories | None = None
    #: The labels of the strata, and each subject's place among them.
    strata: pd.Index | None = None
    stratum: Ints | None = None
    #: The groups that share a random intercept.
    groups: LabelledGroups | None = None
    transitions: LabelledTransitions | None = None
    #: The rows as the table has them, if a grid made `observations` differ.
    recorded: Observations | None = None
    #: For the checks of a new fit: each block's terms, and the rows of the groups that the cure's
    #: covariates set apart.
    terms: Sequence[tuple[str, DesignTerm]] = ()
    cure_groups: Mapping[str, Ints] | None = None
    #: For the messages of a new fit: the spellings that are one label, and the stray levels.
    labels_read: LabelsRead | None = None
    #: For the numbers at risk of a new fit: the covariates that split the subjects into few groups.
    factors: pd.DataFrame | None = None

    @property
    def covariates(self) -> Covariates:
        """The subjects as a model sees them."""
        return Covariates(self.matrix, self.histories, self.stratum)

    def with_design(self, matrix: Floats, design: Blocks) -> "Data":
        """Return the rows with their covariates, cut at any steps of the design."""
        covariates = Covariates(matrix, self.histories, self.stratum)
        design.require_constant(covariates, self.labels)
        # A path ends with its follow-up. Other subjects keep all steps, for their whole curves.
        ends = None if self.columns.id is None else self.followed.as_given.last_seen
        covariates, rows = design.with_steps(covariates, ends), self.observations
        return self._replace(
            observations=design.with_spikes(rows),
            recorded=self.recorded or (rows if design.spikes.size else None),
            matrix=covariates.matrix,
            design=design,
            histories=covariates.histories,
            transitions=self.transitions and design.for_transitions(self.transitions, rows),
        )

    @property
    def followed(self) -> Observations:
        """The rows, with the bounds of the event that ends their follow-up."""
        rows = self.observations
        return self.transitions.until_end(rows) if self.transitions else rows

    def take(self, rows: Ints) -> "Data":
        """Return some of the subjects."""
        subjects = self.covariates[rows]
        return self._replace(
            observations=self.observations.take(rows),
            matrix=subjects.matrix,
            histories=subjects.histories,
            stratum=subjects.strata,
            labels=self.labels[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            groups=self.groups and self.groups._replace(codes=self.groups.codes[rows]),
            transitions=self.transitions and self.transitions.take(rows),
        )

    def seen_by(self, k: int) -> Observations:
        """Return the rows of one transition, on its episodes' clock, if nothing happened unseen."""
        if (own := self.transitions) is None:
            return self.observations
        legs = own.legs(self.observations).at_face_value()
        bounds = legs.seen_by(k, replace(own, resets=own.resets and not own.has_paths))
        return Observations._make([*bounds, self.observations.weights, None])

    @property
    def matrix_weights(self) -> Floats:
        """The weight of each row of ``matrix``."""
        return episode_weights(self.followed, self.histories)

    @property
    def has_counts(self) -> bool:
        """Whether each weight stands for that many equal rows."""
        return self.columns.reads_counts(self.observations)

    @property
    def units(self) -> Ints:
        """Each row's cluster, group or own number: what resamples and folds keep whole."""
        if self.clusters is not None:
            return self.clusters
        return np.arange(len(self.labels)) if self.groups is None else self.groups.codes

    @property
    def unit_strata(self) -> Ints:
        """The stratum of each of the `units`: 0 for all, unless each lies within one."""
        units = self.units
        strata = np.zeros(units.max() + 1, dtype=int)
        if self.stratum is None:
            return strata
        strata[units] = self.stratum
        return strata * bool((strata[units] == self.stratum).all())


class Options(NamedTuple):
    """All that a fit needs besides its data. Arrays run over the design columns."""

    settings: Settings
    penalizer: Floats
    l1_ratio: float
    #: The starting coefficients, and the values of those that are ``held``.
    start: Floats
    held: Bools
    #: The covariates of the baseline subject. None stands for their mean.
    x0: Floats | None = None
    covariance: str = "joint"
    robust: bool = False
    #: The ridges that the user has not set. Those with the same positive number in ``shrunk`` have
    #: one estimated size.
    ridge: Floats = np.zeros(1)
    shrunk: Ints = np.zeros(1, dtype=int)

    @property
    def is_penalised(self) -> Bools:
        """Marks the coefficients that have any penalty."""
        return self.penalizer + self.ridge + self.shrunk > 0

    @property
    def penalties(self) -> tuple[Floats, Floats]:
        """The weights of the lasso and of the ridge."""
        return self.penalizer * self.l1_ratio, self.penalizer * (1 - self.l1_ratio) + self.ridge


def with_terms(data: Data, df: pd.DataFrame) -> Data:
    """Note the terms and the cure's groups, given a row of the table for each subject."""
    df = with_headers(df, [*data.columns.names, *data.design.names])
    try:
        terms = data.design.terms(df.head(_FEW_ROWS))
    except ValueError:
        # A formula that mixes rows may need all of them.
        terms = data.design.terms(df)
    variables = (term.variables for block, term in terms if block == CURE)
    groups = design_groups(df, cure, variables) if (cure := data.design.cure) else None
    return data._replace(terms=terms, cure_groups=groups)


def read_training_table(
    df: pd.DataFrame,
    columns: OutcomeColumns,
    keeps_instants: bool = False,
    sources: Iterable[Source] = (),
) -> tuple[pd.DataFrame, Data]:
    """Return the rows of a new fit that its design is made from, and all but that design, read.

    Episodes are joined where they agree in all covariates that the ``sources`` name.
    """
    df, blank = read_table(df, columns.names)
    columns = with_reading(df, columns, keeps_instants)
    strata = learn_strata(df, columns.strata) if columns.strata else None
    grouped = group_with_outcome(df, columns, _covariate_names(df, columns, sources))
    data = read_data(grouped, columns, strata, int(blank.sum()))
    windows = data.observations.windows
    if columns.growth_rate and (windows is None or not windows.origin.any()):
        warn(
            "growth_rate has no effect: it weights an origin within its window, and every origin "
            "here is an instant. Leave it out, or give the windows."
        )
    if strata is not None and data.stratum is not None:
        require_events(data.observations, columns)
        require_large_strata(strata, *count_by_stratum(data.observations, columns, data.stratum))
    if (own := data.transitions) and len(own.labels) * own.n_strata > MAX_BASELINES:
        raise ValueError(
            f"{len(own.labels)} {own.labels.name}s in {own.n_strata} strata have a baseline each, "
            f"and the limit is {MAX_BASELINES}. Merge strata, or make the column a covariate."
        )
    if (groups := data.groups) is not None:
        require_informative_groups(groups, data.observations, columns)
        require_simultaneous_members(groups, data.observations, columns)
        if data.clusters is not None:
            require_whole_groups(groups, data.clusters, columns)
        if data.stratum is not None:
            require_groups_in_strata(groups, data.stratum, columns)
    return grouped.episodes, data


def read_data(
    grouped: Grouped,
    columns: OutcomeColumns,
    strata: pd.Index | None,
    n_blank_rows: int,
    known_causes: pd.Index | None = None,
) -> Data:
    """Read all but the covariates, as every fit and refit does."""
    episodes, df, histories = grouped
    observations, clusters = read_outcome(df, columns), read_clusters(df, columns)
    rows = observations, np.empty((len(episodes), 0)), Blocks(), columns, df.index.copy()
    groups = None if columns.frailty is None else read_groups(df, columns, observations)
    if transitions := read_transitions(df, columns, observations, known_causes):
        transitions = replace(transitions, n_strata=1 if strata is None else len(strata))
    stratum = locate_strata(df, strata)
    recorded = columns.grid and read_recorded(df, columns)
    structure = histories, strata, stratum, groups, transitions
    return Data(*rows, clusters, n_blank_rows, *structure, recorded)


def _covariate_names(
    df: pd.DataFrame, columns: OutcomeColumns, sources: Iterable[Source]
) -> Iterator[Hashable]:
    """Yield the columns that the designs will read."""
    for source in sources:
        if isinstance(source, str):
            yield from (meant_name(name, df.columns) for name in column_uses(source, df.columns))
        elif isinstance(source, pd.Index):
            yield from (name for name in df.columns if name in source and name not in columns.names)
