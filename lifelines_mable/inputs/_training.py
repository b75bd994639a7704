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
from ..engine.selection._time_trends import NOTABLE_SHARE, shared_trends
from ._labels_read import LabelsRead
from .design._blocks import CURE, Blocks, Source
from .design._strata import count_by_stratum, learn_strata, locate_strata, require_large_strata
from .design._subgroups import design_groups
from .design.formula._matrix import column_uses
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
    #: For the checks of a new fit: each term's places among the coefficients, and the rows of the
    #: groups that the cure's covariates set apart.
    terms: Mapping[Hashable, Sequence[int]] | None = None
    cure_groups: Mapping[str, Ints] | None = None
    #: For the messages of a new fit: the spellings that are one label, and the stray levels.
    labels_read: LabelsRead | None = None

    @property
    def covariates(self) -> Covariates:
        """The subjects as a model sees them."""
        return Covariates(self.matrix, self.histories, self.stratum)

    def with_design(self, matrix: Floats, design: Blocks) -> "Data":
        """Return the rows with their covariates, cut where any of the design's trends change."""
        covariates = Covariates(matrix, self.histories, self.stratum)
        design.require_constant(covariates, self.labels)
        covariates = design.with_trends(covariates, self.observations.as_given.last_seen)
        data = self._replace(
            matrix=covariates.matrix, design=design, histories=covariates.histories
        )
        if self.transitions is None:
            return data
        return data._replace(transitions=replace(self.transitions, blocks=design.places))

    @property
    def matrix_weights(self) -> Floats:
        """The weight of each row of ``matrix``."""
        rows = self.transitions.until_end(self.observations) if self.transitions else None
        return episode_weights(rows or self.observations, self.histories)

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

    @property
    def penalties(self) -> tuple[Floats, Floats]:
        """The weights of the lasso and of the ridge."""
        return self.penalizer * self.l1_ratio, self.penalizer * (1 - self.l1_ratio)


def with_terms(data: Data, df: pd.DataFrame) -> Data:
    """Note the constant terms and the cure's groups, given a row of the table for each subject."""
    df = with_headers(df, [*data.columns.names, *data.design.names])
    try:
        terms = data.design.terms(df.head(_FEW_ROWS))
    except ValueError:
        # A formula that mixes rows may need all of them.
        terms = data.design.terms(df)
    is_constant = data.covariates.is_constant
    named = {(b, str(t.name)) if data.transitions else str(t.name): t.places for b, t in terms}
    data = data._replace(terms={name: at for name, at in named.items() if is_constant[at].all()})
    if (cure := data.design.cure) is None:
        return data
    variables = (term.variables for block, term in terms if block == CURE)
    return data._replace(cure_groups=design_groups(df, cure, variables))


def obstacle_to_trends(design: Blocks, settings: Settings) -> str | None:
    """Return None if a fit can take `shared_trends` as nuisance terms, or else what to change."""
    if design.places:
        return "Test it on one kind of event with MABLEPHFitter"
    if settings.link.regresses_log_time:
        # Under AFT the baseline is read at each subject's own exposure, so no mean cancels the
        # trend.
        return "Test it with MABLEPHFitter" + ", without ancillary" * (design.sigma is not None)
    if settings.degrees is not None and not settings.is_smooth:
        return "Leave degree out to get the default baseline"
    if design.main.learnt.entangled:
        return "Compute the formula's columns beforehand to get a fit"
    return None


def with_shared_trends(data: Data, options: Options) -> tuple[Data, Options]:
    """Add any `shared_trends` as nuisance terms: free of any penalty, and starting at 0."""
    if obstacle_to_trends(data.design, options.settings):
        return data, options
    names = data.design.main.columns
    trends = shared_trends(data.covariates, data.observations, names, NOTABLE_SHARE)
    if trends is None:
        return data, options
    design = replace(data.design, trends=trends)
    penalizer, start, held = (
        design.padded(each) for each in (options.penalizer, options.start, options.held)
    )
    x0 = None if options.x0 is None else design.padded(options.x0)
    options = options._replace(penalizer=penalizer, start=start, held=held, x0=x0)
    return data.with_design(design.padded(data.matrix), design), options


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
