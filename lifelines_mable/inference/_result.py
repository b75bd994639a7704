"""Everything that one fit leaves behind, in one immutable object."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..engine.model._parameters import Model
from ..engine.model._strata import members
from ..engine.selection._criteria import DegreePath
from ..engine.solvers._competing import split_causes
from ..inputs._training import Options
from ..inputs.design._blocks import Blocks, CauseBlocks
from ..inputs.design._scaling import Scaling
from ..inputs.design._strata import in_stratum
from ..inputs.outcome._causes import LabelledCauses
from ..inputs.outcome._groups import LabelledGroups
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.table._columns import read_times
from .covariance._few_units import FewUnits
from .covariance._pooling import Candidate, Covariance

_Value = TypeVar("_Value")


class Convergence(NamedTuple):
    """How the chosen fit ended."""

    converged: bool
    iterations: int
    kkt_residual: float


class TermCheck(NamedTuple):
    """The term that a spread or a cure fraction most seems to depend on."""

    check: str
    term: str
    #: The p-value, multiplied by the number of tests.
    p: float


class ShortGroup(NamedTuple):
    """A group whose events were still coming when its follow-up ended."""

    #: The coefficients, on the model's scale, that give its members 1 and others 0, or nearly.
    membership: Floats
    #: Whether they do so exactly, so that the other groups say nothing about its cure fraction.
    is_free: bool
    end: float


@dataclass(frozen=True, eq=False)
class Result:
    """A fit. The model and covariances refer to the design as its `scaling` has it."""

    options: Options
    design: Blocks
    columns: OutcomeColumns
    #: The covariates of the baseline subject.
    centre: Floats
    scale: Floats
    model: Model
    #: The covariance of all parameters, in the order of `Model.places`.
    covariance: Covariance
    #: The coefficients' covariance as the ``covariance`` argument asked, pooled over `candidates`.
    coef_covariance: Floats
    log_likelihood: float
    #: The effective number of parameters.
    n_parameters: float
    #: For each stratum: the degrees fitted, and the highest candidate if tied times set that.
    degree_paths: tuple[DegreePath, ...]
    degree_caps: tuple[int | None, ...]
    tau: float | None
    convergence: Convergence
    fitted_at: str
    #: The training rows, their labels, clusters and linear predictors, and the held part of those.
    observations: Observations
    labels: pd.Index
    clusters: Ints | None
    effects: Effects
    offset: Effects | None
    timeline: Floats | None = None
    n_blank_rows: int = 0
    #: The labels of the strata.
    strata: pd.Index | None = None
    #: The other candidates of a smooth fit, which widen its limits.
    others: tuple[Candidate, ...] = ()
    #: The factor that ``covariance`` includes: for the degrees of freedom.
    inflation: float = 1.0
    #: The t law of a robust fit, or of one with a random intercept.
    few_units: FewUnits | None = None
    #: How many standard errors ``model`` lies from the maximum, where ``log_likelihood`` is.
    bias_step: float = 0.0
    #: The groups that were not followed long enough to show their cure fraction.
    short_follow_up: tuple[ShortGroup, ...] = ()
    #: This is None if no term could be tested.
    term_check: TermCheck | None = None
    #: The groups that share a random intercept, and the training covariates on the model's scale.
    #: Only such a fit keeps those, for the refits that the intercept's limits and test need.
    groups: LabelledGroups | None = None
    covariates: Covariates | None = None
    #: For competing risks: the cause of each row and, in one of the `parts`, that part's cause.
    causes: LabelledCauses | None = None
    cause: Hashable = None
    #: The warnings of the fit, for its summary to repeat.
    warnings: tuple[str, ...] = ()
    #: The training rows as the table had them, if a grid made `observations` differ.
    recorded: Observations | None = None
    #: The spellings that were read as other labels, in words.
    merged: tuple[str, ...] = ()
    _remembered: dict[Callable[..., Any], Any] = field(default_factory=dict, init=False)

    @cached_property
    def scaling(self) -> Scaling:
        """The way between the user's covariates and the model's."""
        return Scaling.around(self.centre, self.scale, self.options.held, self.model.extras)

    @cached_property
    def baseline(self) -> Effects:
        """The linear predictors of the baseline subject."""
        return self.effects_of(self.design.with_trends(Covariates(self.centre[None])))

    @cached_property
    def candidates(self) -> list[Candidate]:
        """The fit itself, and then the others that its limits are pooled over."""
        weight = 1 - sum(each.weight for each in self.others)
        return [Candidate(weight, self.model, self.covariance), *self.others]

    def with_candidates(self, candidates: list[Candidate]) -> "Result":
        """Return a fit to predict from, with these in place of its `candidates`."""
        (_, model, covariance), *others = candidates
        return replace(self, model=model, covariance=covariance, others=tuple(others))

    @property
    def conditional(self) -> "Result":
        """The fit to predict from where any random intercept is 0."""
        return self.remembered(_conditional) if self.model.extras.frailty else self

    @property
    def objective(self) -> float:
        """The log-likelihood less what any prior on the weights takes off."""
        return self.log_likelihood - self.model.prior_penalty

    @property
    def parts(self) -> list["Result"]:
        """Each stratum's baseline and rows, as a fit to predict from."""
        return [self] if len(self.model.strata) == 1 else self.remembered(_by_stratum)

    @property
    def part_labels(self) -> pd.Index | None:
        """The labels of the `parts`, if those are strata or causes."""
        return self.strata if self.causes is None else self.causes.labels

    @property
    def where(self) -> str:
        """The words that place a message in one of the `parts`."""
        return in_stratum(self.strata) if self.cause is None else f" for the cause {self.cause!r}"

    @property
    def coef(self) -> Floats:
        """The coefficients on the user's scale."""
        return np.where(
            self.options.held, self.options.start, self.scaling.to_user(self.model.coef)
        )

    @cached_property
    def last_time(self) -> float:
        """The largest finite bound."""
        return float(self.observations.last_seen.max())

    @cached_property
    def first_entry(self) -> float:
        """The time before which nobody was under observation."""
        return float(self.observations.entry[self.observations.weights > 0].min())

    @property
    def is_smooth(self) -> bool:
        """Whether the baselines were chosen among smooth candidates."""
        return self.degree_paths[0].sizes is not None

    @property
    def as_recorded(self) -> Observations:
        """The training rows, in which rounded times are still exact."""
        return self.recorded or self.observations

    @cached_property
    def log_widths(self) -> float:
        """What `reported_log_likelihood` takes off, to turn the chances of steps into densities."""
        return 0.0 if self.columns.grid is None else self.columns.grid.log_widths(self.as_recorded)

    @property
    def reported_log_likelihood(self) -> float:
        """The log-likelihood that compares with that of a fit of instants."""
        return self.log_likelihood - self.log_widths

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.n_parameters - 2 * self.reported_log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian criterion."""
        n = self.observations.weights.sum()
        return float(self.n_parameters * np.log(n) - 2 * self.reported_log_likelihood)

    def remembered(self, compute: Callable[["Result"], _Value]) -> _Value:
        """Return ``compute(self)``, computed only when it is first asked for."""
        if compute not in self._remembered:
            self._remembered[compute] = compute(self)
        return self._remembered[compute]

    @property
    def headers(self) -> list[Hashable]:
        """All the columns that the fit read."""
        return [*self.columns.names, *self.design.names]

    def matrix(self, df: pd.DataFrame) -> Floats:
        """Return the covariates of any table on the user's scale."""

        def is_training(block: int, first: int, matrix: Floats) -> bool:
            found = self.scaling.predictor(matrix, self.model.coef, first)
            return np.allclose(found, fitted[block], rtol=1e-7, atol=1e-7)

        fitted = self._fitted_predictors
        return self.design.matrix(df, is_training if len(df) == fitted[0].size else None)

    @property
    def _fitted_predictors(self) -> list[Floats]:
        return self.effects.by_episode.arrays

    def effects_of(self, covariates: Covariates) -> Effects:
        """Return the linear predictors of covariates on the user's scale."""
        return self.scaling.effects(covariates, self.model)

    def standardized(self, covariates: Covariates) -> Covariates:
        """Return covariates on the model's scale."""
        matrix = covariates.matrix - self.scaling.origin
        matrix /= self.scale
        return replace(covariates, matrix=matrix)

    def times(self, given: object = None) -> Floats:
        """Return the times given, or else the user's timeline, or else all finite bounds."""
        if given is not None:
            return read_times(given, self.columns.unit)
        if self.timeline is not None:
            return self.timeline.copy()
        lower, upper, *_ = self.as_recorded
        if self.columns.censoring == "left":
            return np.unique(upper)
        return np.union1d(lower, upper[np.isfinite(upper)])

    def time(self, given: object, name: str) -> float:
        """Return an argument that must be one time."""
        if given is None or (found := read_times(given, self.columns.unit, name)).size != 1:
            several = " For several, use `predict_with_confidence`." * (name == "t")
            raise ValueError(f"{name} must be one time.{several}")
        return found.item()


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingResult(Result):
    """A fit of competing risks. Its `Effects` have a column for each cause."""

    design: CauseBlocks
    causes: LabelledCauses
    #: Each cause's fit with the others held, which has the candidates that limits are pooled over.
    by_cause: tuple[Result, ...]

    @classmethod
    def of(
        cls, shared: Result, parts: Sequence[Result], causes: LabelledCauses, **own: Any
    ) -> "CompetingResult":
        """Return the fit of these parts, with the ``shared`` fields apart from its ``own``."""
        design = CauseBlocks(by_cause=tuple((part.cause, part.design.main) for part in parts))
        own |= {"design": design, "causes": causes, "cause": None, "by_cause": tuple(parts)}
        return cls(**{f.name: getattr(shared, f.name) for f in fields(Result) if f.init} | own)

    @property
    def parts(self) -> list[Result]:
        """The fit of each cause."""
        return list(self.by_cause)

    @cached_property
    def cause_fits(self) -> list[Result]:
        """Each cause's fit to predict from: its part of the joint model, then its candidates."""
        models = zip(split_causes(self.model, self.design.places), self.parts, strict=True)
        return [replace(part, model=own, others=tuple(part.candidates)) for own, part in models]

    def effects_of(self, covariates: Covariates) -> Effects:
        """Return the linear predictors of covariates on the user's scale."""
        return self.scaling.effects_by_block(covariates.matrix, self.model.coef, self.design.places)

    @property
    def _fitted_predictors(self) -> list[Floats]:
        return list(self.effects.eta.T)


def _conditional(result: Result) -> Result:
    return result.with_candidates(
        [c._replace(model=c.model.conditional) for c in result.candidates]
    )


def _by_stratum(result: Result) -> list[Result]:
    model, strata, stratum = result.model, result.strata, result.effects.stratum
    trends = result.design.trends
    assert strata is not None
    assert stratum is not None
    return [
        replace(
            result,
            design=replace(result.design, trends=trends and trends.within(i)),
            model=model.strata[i],
            covariance=result.covariance[np.ix_(places, places)],
            others=tuple(each.within(i) for each in result.others),
            few_units=result.few_units and result.few_units.within(i),
            degree_paths=result.degree_paths[i : i + 1],
            degree_caps=result.degree_caps[i : i + 1],
            observations=result.observations.take(rows),
            recorded=result.recorded and result.recorded.take(rows),
            labels=result.labels[rows],
            clusters=None if result.clusters is None else result.clusters[rows],
            effects=replace(result.effects[rows], stratum=None),
            offset=None,
            groups=None,
            covariates=None,
            strata=strata[i : i + 1],
        )
        for i, (places, rows) in enumerate(zip(model.places, members(stratum), strict=True))
    ]
