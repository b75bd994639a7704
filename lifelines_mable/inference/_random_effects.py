"""The groups of a fit with a random intercept: their likelihoods, and their own intercepts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats, Ints
from ..engine.likelihood._groups import Groups
from ..engine.likelihood._log_likelihood import unit_log_likelihoods
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._posteriors import posterior_moments, posteriors
from ..engine.likelihood._sample import Sample
from ..engine.model._curves import cumulative_hazard
from ..engine.model._effects import Effects, Posteriors
from ..engine.model._parameters import Model
from ..engine.model._strata import with_coefficients
from ..engine.solvers._assembly import make_group_sample
from ..inputs.outcome._groups import LabelledGroups, read_groups
from ._new_data import Rows
from ._refits import as_covariates
from ._result import Result

NO_FRAILTY = "This fit has no random intercept. Fit with frailty_col to estimate one."


def tabulate_random_effects(result: Result) -> pd.DataFrame:
    """Return the table that users get."""
    assert result.groups is not None
    means, variances = result.remembered(_moments)
    sizes = result.groups.sizes(result.observations, result.columns).astype(int)
    columns = {"mean": means, "sd": np.sqrt(variances), "n_rows": sizes}
    return pd.DataFrame(columns, result.groups.labels.copy(), copy=True)


def training_groups(result: Result, model: Model, chosen: Ints) -> tuple[Sample, Model]:
    """Return some of the fit's groups, numbered in rising order, and a candidate for them."""
    groups, covariates = result.groups, result.covariates
    assert groups is not None
    assert covariates is not None
    rows = np.flatnonzero(np.isin(groups.codes, chosen))
    own = Groups(np.searchsorted(chosen, groups.codes[rows]), groups.weights[chosen])
    observations, own = _once_each(result.observations.take(rows), own)
    return make_group_sample(observations, covariates[rows], own, model)


def mean_log_likelihood(result: Result, rows: Rows) -> float:
    """Return the log-likelihood of a table's groups, taken as new ones, for each unit of weight."""
    groups = _groups_of(result, rows).numbered
    values = unit_log_likelihoods(*_on_effects(result.model, *rows[1:], groups))
    return float(groups.weights @ values / rows.observations.weights.sum())


def given_own_groups(result: Result, rows: Rows) -> Effects:
    """Return the subjects with the law of their intercepts, given their groups' rows."""
    groups = _groups_of(result, rows).numbered
    laws = posteriors(*_on_effects(result.model, *rows[1:], groups))
    return replace(rows.effects, group=groups.codes, posteriors=laws)


@np.errstate(all="ignore")
def given_mates_entered(result: Result, rows: Rows) -> Effects:
    """Return the subjects with the law of their intercepts, given that their mates are seen.

    With delayed entry, the groups in a table are those with late events.
    """
    model, (_, observations, effects), entry = result.model, rows, rows.observations.entry
    if not (model.frailty_sd and entry.any()):
        return effects
    entered = observations._replace(lower=entry, upper=np.full(entry.size, np.inf))
    given = given_own_groups(result, rows._replace(observations=entered))
    assert given.posteriors is not None
    intercepts, shares = (each[given.group] for each in given.posteriors)
    # A subject's own entry is allowed for in its likelihood, so it is taken out of this law.
    spent = [cumulative_hazard(model.conditional, entry, effects.shifted(b)) for b in intercepts.T]
    own = np.where(shares > 0, np.transpose(spent), 0.0) * (observations.weights > 0)[:, None]
    laws = Posteriors(intercepts, special.softmax(np.log(shares) + own, axis=1))
    return replace(effects, group=np.arange(entry.size), posteriors=laws)


def _moments(result: Result) -> tuple[Floats, Floats]:
    assert result.groups is not None
    every = np.arange(result.groups.weights.size)
    return posterior_moments(*training_groups(result, result.model, every))


def _groups_of(result: Result, rows: Rows) -> LabelledGroups:
    return read_groups(rows.df, result.columns, rows.observations)


def _on_effects(
    model: Model, observations: Observations, effects: Effects, groups: Groups
) -> tuple[Sample, Model]:
    covariates, coef, extras = as_covariates(model, effects)
    observations, groups = _once_each(observations, groups)
    return make_group_sample(
        observations, covariates, groups, with_coefficients(model, coef, extras)
    )


def _once_each(observations: Observations, groups: Groups) -> tuple[Observations, Groups]:
    """Count every group once. A row without weight says nothing, but keeps its group in place."""
    lower, upper, entry, weights, _ = observations
    used = weights > 0
    within = np.divide(weights, groups.weights[groups.codes], out=np.ones(used.size), where=used)
    rows = Observations(lower * used, np.where(used, upper, np.inf), entry * used, within)
    return rows, groups._replace(weights=np.ones(groups.weights.size))
