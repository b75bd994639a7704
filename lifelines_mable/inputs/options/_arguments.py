"""The arguments of the fit methods, each declared once.

A field of `TableArguments` or `ArrayArguments` is an argument of ``fit`` and of the other fit
methods. The subclasses add what only lifelines' signatures have.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_hashable, is_list_like

from ..._messages import check_choice
from .._training import Data, read_training_table
from ..design._blocks import Blocks, read_ancillary, read_source, with_ancillary
from ..design._matrix import Design
from ..design._strata import read_strata_names
from ..outcome._roles import CensoringKind, OutcomeColumns
from ..table._alignment import aligned
from ..table._columns import as_column, parse_cell, read_unit, to_pandas
from ..table._frames import as_frame

Coefficients: TypeAlias = Mapping[Any, Any] | pd.Series
Resolution: TypeAlias = float | str | timedelta


@dataclass(eq=False)
class TableArguments:
    """What `MABLEAFTFitter.fit` takes, and documents."""

    df: pd.DataFrame
    lower_bound_col: Hashable = None
    upper_bound_col: Hashable = None
    _: KW_ONLY
    formula: str | None = None
    weights_col: Hashable = None
    weights_type: str = "auto"
    entry_col: Hashable = None
    robust: bool = False
    cluster_col: Hashable = None
    fixed_params: Coefficients | None = None
    initial_point: Coefficients | ArrayLike | None = None
    timeline: ArrayLike | None = None
    show_progress: bool = False
    duration_col: Hashable = None
    event_col: Hashable = None
    ancillary: bool | str | pd.DataFrame | None = None
    cure: bool | str | None = None
    strata: Hashable | Sequence[Hashable] = None
    id_col: Hashable = None
    start_col: Hashable = None
    right_truncation_col: Hashable = None
    origin_cols: Sequence[Hashable] | None = None
    growth_rate: float = 0.0
    unit: str | pd.Timedelta = "D"
    frailty_col: Hashable = None
    entry_by: str = "member"
    resolution: Resolution = "auto"
    time_varying_effects: str | Mapping[Any, str] | None = None

    def __post_init__(self) -> None:
        self.df = as_frame(self.df)
        self.ancillary = read_ancillary(self.ancillary, self.df)

    @property
    def table(self) -> pd.DataFrame:
        """``df``, with any columns that only ``ancillary`` has."""
        if isinstance(self.ancillary, pd.DataFrame):
            return with_ancillary(self.df, self.ancillary)
        return self.df

    @property
    def censoring(self) -> CensoringKind:
        """What ``fit`` was given: two bounds, or right-censored durations."""
        times = self.lower_bound_col, self.upper_bound_col, self.duration_col
        if [name is not None for name in times] not in ([True, True, False], [False, False, True]):
            raise ValueError(
                "fit takes two columns of bounds: fit(df, lower_bound_col, upper_bound_col). For "
                "durations, use fit_right_censoring(df, duration_col, event_col)."
            )
        return "interval" if self.duration_col is None else "right"

    def columns(self, censoring: CensoringKind) -> OutcomeColumns:
        """Return the columns that are not covariates."""
        if (self.id_col is None) != (self.start_col is None):
            raise ValueError(
                "id_col and start_col go together: they tell whose episode a row is, and when it "
                "starts. Give both. For groups of dependent rows, use cluster_col."
            )
        return self._columns(censoring)

    def _columns(self, censoring: CensoringKind) -> OutcomeColumns:
        times = self.lower_bound_col, self.upper_bound_col, self.duration_col, self.event_col
        others = self.weights_col, self.entry_col, self.cluster_col
        columns = OutcomeColumns(censoring, *times, *others, self.weights_type)
        strata, origin = read_strata_names(self.strata), _pair("origin_cols", self.origin_cols)
        columns = columns._replace(id=self.id_col, start=self.start_col, strata=strata)
        if not is_hashable(self.frailty_col):
            raise TypeError(
                "frailty_col must be the name of one column. For groups that several columns "
                "define together, join their labels in a new column."
            )
        check_choice("entry_by", self.entry_by, ("member", "group"))
        if self.entry_by == "group" and self.frailty_col is None:
            raise ValueError(
                "entry_by='group' needs frailty_col. Give that, or leave entry_by out."
            )
        columns = columns._replace(frailty=self.frailty_col, entry_by=self.entry_by)
        if not all(name is not None and is_hashable(name) for name in origin):
            raise TypeError("origin_cols must hold the names of two columns.")
        return _with_windows(columns, self.right_truncation_col, origin, self)


@dataclass(eq=False, kw_only=True)
class LifelinesTableArguments(TableArguments):
    """What lifelines' regression fitters take."""

    #: Each method takes some of these first, and then the others in lifelines' order.
    first: ClassVar = "df lower_bound_col upper_bound_col duration_col"
    then: ClassVar = (
        "event_col ancillary fit_intercept show_progress timeline weights_col robust "
        "initial_point entry_col formula fit_options"
    )

    fit_intercept: bool | None = None
    fit_options: None = None

    def __post_init__(self) -> None:
        refuse_unsupported(fit_options=self.fit_options, fit_intercept=self.fit_intercept)
        super().__post_init__()


@dataclass(eq=False, kw_only=True)
class LongFormatArguments(TableArguments):
    """What `MABLEAFTFitter.fit_time_varying` takes."""

    first: ClassVar = "df event_col lower_bound_col upper_bound_col duration_col"
    then: ClassVar = "start_col stop_col id_col"

    start_col: Hashable = "start"
    stop_col: Hashable = "stop"
    fit_options: None = None

    def __post_init__(self) -> None:
        refuse_unsupported(fit_options=self.fit_options)
        super().__post_init__()

    def columns(self, censoring: CensoringKind) -> OutcomeColumns:
        """Return the columns that are not covariates."""
        columns = self._columns(censoring)._replace(duration=self.stop_col, has_stops=True)
        if len(columns.responses) < 2 or columns.start is None:
            raise ValueError("event_col, start_col and stop_col must each name a column.")
        return columns


@dataclass(eq=False)
class CauseArguments(TableArguments):
    """What `MABLECompetingRisksFitter.fit` takes, and documents."""

    first: ClassVar = "df lower_bound_col upper_bound_col duration_col cause_col"
    then: ClassVar = "event_col"

    cause_col: Hashable = None
    _: KW_ONLY
    formula: str | Mapping[Any, str | None] | None = None  # type: ignore[assignment]
    censored: Any = None

    def _columns(self, censoring: CensoringKind) -> OutcomeColumns:
        if self.cause_col is None or not is_hashable(self.cause_col):
            raise ValueError("cause_col must name the column that tells the cause of each event.")
        return super()._columns(censoring)._replace(cause=self.cause_col, censored=self.censored)


@dataclass(eq=False, kw_only=True)
class LongCauseArguments(LongFormatArguments, CauseArguments):
    """What `MABLECompetingRisksFitter.fit_time_varying` takes."""

    first: ClassVar = CauseArguments.first


@dataclass(eq=False)
class IllnessArguments(TableArguments):
    """What `MABLEIllnessDeathFitter.fit` takes, and documents."""

    last_col: Hashable = None
    died_col: Hashable = None
    _: KW_ONLY
    formula: str | Mapping[Any, str | None] | None = None  # type: ignore[assignment]

    def _columns(self, censoring: CensoringKind) -> OutcomeColumns:
        columns = super()._columns(censoring)._replace(last=self.last_col, died=self.died_col)
        if columns.responses != [columns.lower, columns.upper, columns.last, columns.died]:
            raise ValueError(
                "fit takes four columns: the two bounds of the onset, last_col for the death or "
                "the last news, and died_col. It takes no duration_col or event_col."
            )
        return columns


@dataclass(eq=False)
class ArrayArguments:
    """What `MABLEFitter.fit` takes, and documents."""

    lower_bound: ArrayLike
    upper_bound: ArrayLike
    weights: ArrayLike | None = None
    entry: ArrayLike | None = None
    label: str | None = None
    _: KW_ONLY
    weights_type: str = "auto"
    timeline: ArrayLike | None = None
    show_progress: bool = False
    cure: bool | str | None = None
    right_truncation: ArrayLike | None = None
    origin: Sequence[ArrayLike] | pd.DataFrame | None = None
    growth_rate: float = 0.0
    unit: str | pd.Timedelta = "D"
    resolution: Resolution = "auto"


@dataclass(eq=False, kw_only=True)
class LifelinesArrayArguments(ArrayArguments):
    """What lifelines' univariate fitters take."""

    first: ClassVar = "lower_bound upper_bound durations"
    then: ClassVar = (
        "event_observed timeline label alpha ci_labels show_progress entry weights "
        "initial_point fit_options"
    )

    durations: ArrayLike
    event_observed: ArrayLike | None = None
    alpha: float | None = None
    ci_labels: Sequence[str] | None = None
    initial_point: None = None
    fit_options: None = None

    def __post_init__(self) -> None:
        refuse_unsupported(fit_options=self.fit_options)
        if self.initial_point is not None:
            raise ValueError(
                "initial_point is not supported: there are no coefficients to start. Leave it out."
            )

    def read(self, censoring: CensoringKind, keeps_instants: bool) -> Data:
        """Read the arrays as the columns of a table, each named after its argument."""
        names = ("lower_bound", "upper_bound", "durations", "event_observed", "weights", "entry")
        given = {name: values for name in names if (values := getattr(self, name)) is not None}
        required = names[:2] if censoring == "interval" else names[2:3]
        first, *_ = (as_column(given.get(name), name) for name in required)
        origin = dict(zip(("origin[0]", "origin[1]"), _pair("origin", self.origin), strict=False))
        limit = None if self.right_truncation is None else "right_truncation"
        for name, values in (origin | ({limit: self.right_truncation} if limit else {})).items():
            given[name] = values if is_list_like(to_pandas(values)) else [values] * len(first)
        table = {
            name: as_column(values, name, len(first)).array
            for name, values in aligned(given).items()
        }
        lower, upper, duration, event, weights, entry = (n if n in given else None for n in names)
        columns = OutcomeColumns(
            censoring, lower, upper, duration, event, weights, entry, weights_type=self.weights_type
        )
        columns = _with_windows(columns, limit, tuple(origin), self)
        data = read_training_table(pd.DataFrame(table, first.index), columns, keeps_instants)[1]
        if (cure := read_source("cure", self.cure)) is None:
            return data
        if cure not in (True, "1"):
            raise ValueError(
                f"cure={cure!r} names covariates, and this fitter has none. Pass cure=True for one "
                "fraction, or use a regression fitter."
            )
        return data._replace(matrix=np.ones((len(data.labels), 1)), design=Blocks(cure=Design()))


def _pair(name: str, given: Any) -> tuple[Any, ...]:
    """Return the earliest and the latest origin, or nothing."""
    if given is None:
        return ()
    if isinstance(table := to_pandas(given), pd.DataFrame):
        # Only a pandas table has labels to match.
        has_labels = isinstance(given, pd.DataFrame)
        given = [column if has_labels else column.array for _, column in table.items()]
    if not is_list_like(given, allow_sets=False) or len(pair := tuple(given)) != 2:
        raise ValueError(
            f"{name} must be a pair: (earliest, latest). If the origin is known, give it twice."
        )
    return pair


def _with_windows(
    columns: OutcomeColumns,
    limit: Hashable,
    origin: tuple[Hashable, ...],
    arguments: TableArguments | ArrayArguments,
) -> OutcomeColumns:
    growth_rate, unit = arguments.growth_rate, arguments.unit
    if not isinstance(growth_rate, Real) or not np.isfinite(growth_rate):
        raise ValueError(f"growth_rate must be a finite number, not {growth_rate!r}.")
    if growth_rate and not origin:
        raise ValueError(
            "growth_rate weights an origin within its window, and needs origin_cols. Give those, "
            "or leave it out."
        )
    if parse_cell(str(unit)) is not None:
        raise ValueError(f'unit={unit!r} is no length of time. Give one such as "h" or "7D".')
    if (length := read_unit(unit)) == read_unit("D"):
        unit = "D"
    unit = unit if isinstance(unit, str) else str(pd.Timedelta(length))
    columns = columns._replace(limit=limit, origin=origin, growth_rate=float(growth_rate))
    return columns._replace(unit=unit, resolution=_read_resolution(arguments.resolution, length))


def _read_resolution(given: Any, unit: np.timedelta64) -> float | str:
    if isinstance(given, str) and given == "auto":
        return given
    step = (
        pd.to_timedelta([given]).to_numpy()[0] / unit
        if isinstance(given, timedelta | np.timedelta64)
        else given
    )
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 <= float(step) < np.inf:
        raise ValueError(
            'resolution must be "auto", the step in which exact times were recorded, such as 1, '
            f"or 0 for instants, not {given!r}."
        )
    return float(step)


def refuse_unsupported(fit_intercept: bool | None = None, fit_options: object = None) -> None:
    """Refuse those values of lifelines' arguments that have no meaning here."""
    if fit_options:
        raise ValueError(
            "fit_options configures lifelines' optimiser, which this fitter does not use. "
            "Leave fit_options out, or choose a `solver`."
        )
    if fit_intercept is not None and not fit_intercept:
        raise ValueError(
            "fit_intercept=False is not supported: the baseline always holds the intercept."
        )
