"""Everything that one fit leaves behind, in one immutable object."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..engine.likelihood._observations import Observations
from ..engine.model._effects import Covariates, Effects
from ..engine.model._parameters import Model
from ..engine.model._strata import JointModel, members
from ..engine.selection._criteria import DegreePath
from ..engine.solvers._transitions import split_transitions
from ..inputs._training import Options
from ..inputs.design._blocks import Blocks
from ..inputs.design._missing import naming_all_missing
from ..inputs.design._scaling import Scaling
from ..inputs.design._strata import in_stratum
from ..inputs.outcome._groups import LabelledGroups
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.outcome._transitions import LabelledTransitions, log_widths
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
    """The term that most seems to fail a check."""

    check: str
    term: Hashable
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
    #: What each coefficient counts as among those, and `penalised_tests`.
    coef_df: Floats
    term_statistics: Floats
    #: The fits that each stratum's baseline was chosen from.
    degree_paths: tuple[DegreePath, ...]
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
    #: These are None if no term could be tested. The second is of effects that change with time.
    term_check: TermCheck | None = None
    time_check: TermCheck | None = None
    #: The groups that share a random intercept, and the training covariates on the model's scale.
    #: Only such a fit keeps those, for the refits that the intercept's limits and test need.
    groups: LabelledGroups | None = None
    covariates: Covariates | None = None
    #: With transitions, `effects` have a column for each. So each has a plain fit with the others
    #: held, which holds its candidates, and is called by its ``name``.
    transitions: LabelledTransitions | None = None
    by_transition: tuple["Result", ...] = ()
    name: str = ""
    #: What the pseudo-subjects of rare transitions add to the objective.
    of_pseudo_subjects: float = 0.0
    #: The warnings of the fit, for its summary to repeat.
    warnings: tuple[str, ...] = ()
    #: The training rows as the table had them, if a grid made `observations` differ.
    recorded: Observations | None = None
    #: The spellings that were read as other labels, in words.
    merged: tuple[str, ...] = ()
    #: The training subjects' values of the covariates that have few, for the numbers at risk.
    factors: pd.DataFrame | None = None
    _remembered: dict[Callable[..., Any], Any] = field(default_factory=dict, init=False)

    @cached_property
    def scaling(self) -> Scaling:
        """The way between the user's covariates and the model's."""
        return Scaling.around(self.centre, self.scale, self.options.held, self.design)

    @cached_property
    def baseline(self) -> Effects:
        """The linear predictors of the baseline subject."""
        return self.effects_of(self.design.with_steps(Covariates(self.centre[None])))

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
        """The log-likelihood with all that priors add."""
        ridges = self.observations.weights.sum() * self.options.ridge @ self.model.coef**2 / 2
        return self.log_likelihood + self.of_pseudo_subjects - self.model.prior_penalty - ridges

    @property
    def has_paths(self) -> bool:
        """Whether the subjects' covariates change, or are known only for their follow-up."""
        return self.effects.time_varying is not None and self.columns.id is not None

    @property
    def parts(self) -> list["Result"]:
        """Each stratum's baseline and rows, as a fit to predict from."""
        return (
            [self] if self.strata is None or len(self.strata) == 1 else self.remembered(_by_stratum)
        )

    @property
    def baseline_fits(self) -> list["Result"]:
        """The fit of each baseline, by transition and then by stratum."""
        return [part for each in self.by_transition or [self] for part in each.parts]

    @property
    def baseline_labels(self) -> pd.Index | None:
        """The labels of the `baseline_fits`, if there are strata or transitions."""
        if self.transitions is None or self.strata is None:
            return self.transitions.labels if self.transitions else self.strata
        labels = self.transitions.labels
        return pd.concat([pd.Series(0, self.strata)] * len(labels), keys=labels).index

    @cached_property
    def transition_fits(self) -> list["Result"]:
        """Each transition's fit to predict from: its part of this model, then its candidates."""
        each = zip(
            split_transitions(self.model, self.design.places), self.by_transition, strict=True
        )
        return [replace(fit, model=own, others=tuple(fit.candidates)) for own, fit in each]

    @property
    def where(self) -> str:
        """The words that place a message in one of the `baseline_fits`."""
        return f" for the {self.name}" * bool(self.name) + in_stratum(self.strata)

    @property
    def followed(self) -> Observations:
        """The training rows, with the bounds of the event that ends their follow-up."""
        rows = self.observations
        return self.transitions.until_end(rows) if self.transitions else rows

    @property
    def coef(self) -> Floats:
        """The coefficients on the user's scale."""
        return np.where(
            self.options.held, self.options.start, self.scaling.to_user(self.model.coef)
        )

    @cached_property
    def last_time(self) -> float:
        """The largest finite bound."""
        return float(self.followed.last_seen.max())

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
        return log_widths(self.columns, self.as_recorded, self.transitions)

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

        episodes = self.effects.by_episode
        fitted = list(episodes.eta.T) if self.transitions else episodes.arrays
        with naming_all_missing(df, (d.formula or d.names for _, d, _ in self.design.parts())):
            return self.design.matrix(df, is_training if len(df) == fitted[0].size else None)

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
        ends = self.followed.last_seen if self.columns.last is not None else lower
        return np.union1d(lower, np.append(upper[np.isfinite(upper)], ends))

    def time(self, given: object, name: str) -> float:
        """Return an argument that must be one time."""
        if given is None or (found := read_times(given, self.columns.unit, name)).size != 1:
            several = " For several, use `predict_with_confidence`." * (name == "t")
            raise ValueError(f"{name} must be one time.{several}")
        return found.item()


def _conditional(result: Result) -> Result:
    return result.with_candidates(
        [c._replace(model=c.model.conditional) for c in result.candidates]
    )


def _by_stratum(result: Result) -> list[Result]:
    model, strata, stratum = result.model, result.strata, result.effects.stratum
    designs, transitions, found = result.design.mains(), result.transitions, []
    assert strata is not None
    assert stratum is not None
    for i, rows in enumerate(members(stratum)):
        own = slice(i, None, len(strata))
        places = np.unique(np.concatenate(model.places[own]))
        within = [replace(d, steps=tuple(t.within(i) for t in d.steps)) for _, d, _ in designs]
        part = replace(
            result,
            design=result.design.with_mains(within),
            model=JointModel.of(model.strata[own]) if transitions else model.strata[i],
            covariance=result.covariance[np.ix_(places, places)],
            others=tuple(each.within(i) for each in result.others),
            few_units=result.few_units and result.few_units.within(own),
            degree_paths=result.degree_paths[own],
            observations=result.observations.take(rows),
            recorded=result.recorded and result.recorded.take(rows),
            labels=result.labels[rows],
            clusters=None if result.clusters is None else result.clusters[rows],
            effects=replace(result.effects[rows], stratum=None),
            offset=None,
            groups=None,
            covariates=None,
            strata=strata[i : i + 1],
            transitions=transitions and replace(transitions.take(rows), n_strata=1),
            by_transition=tuple(each.parts[i] for each in result.by_transition),
        )
        found.append(part)
    return found
