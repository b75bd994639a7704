"""The groups of a fit with a random intercept: their likelihoods, and their own intercepts."""

from dataclasses import replace

import numpy as np

from .._typing import Ints
from ..engine.likelihood._groups import Groups
from ..engine.likelihood._log_likelihood import unit_log_likelihoods
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._posteriors import posteriors
from ..engine.likelihood._sample import Sample
from ..engine.model._effects import Effects, Posteriors
from ..engine.model._parameters import Model
from ..engine.model._strata import with_coefficients
from ..engine.solvers._assembly import make_group_sample
from ..inputs.outcome._groups import LabelledGroups, read_groups
from ._new_data import Rows
from ._refits import as_covariates
from ._result import Result

NO_FRAILTY = "This fit has no random intercept. Fit with frailty_col to estimate one."


def training_groups(result: Result, model: Model, chosen: Ints) -> tuple[Sample, Model]:
    """Return some of the fit's groups, numbered in rising order, and a candidate for them."""
    groups, covariates = result.groups, result.covariates
    assert groups is not None
    assert covariates is not None
    rows = np.flatnonzero(np.isin(groups.codes, chosen))
    own = Groups(
        np.searchsorted(chosen, groups.codes[rows]), groups.weights[chosen], groups.enter_together
    )
    observations, own = _once_each(result.observations.take(rows), own)
    return make_group_sample(observations, covariates[rows], own, model)


def mean_log_likelihood(result: Result, rows: Rows) -> float:
    """Return the log-likelihood of a table's groups, taken as new ones, for each unit of weight."""
    groups = groups_of(result, rows).numbered
    values = unit_log_likelihoods(*_on_effects(result.model, *rows[1:], groups))
    return float(groups.weights @ values / rows.observations.weights.sum())


def given_own_groups(result: Result, rows: Rows) -> Effects:
    """Return the subjects with the law of their intercepts, given their groups' rows."""
    groups = groups_of(result, rows).numbered
    laws = posteriors(*_on_effects(result.model, *rows[1:], groups))
    return replace(rows.effects, group=groups.codes, posteriors=laws)


def given_entries(result: Result, rows: Rows) -> Posteriors:
    """Return the law of each subject's intercept, given only that it is in the table.

    Where members enter together, the groups in a table are those with late events.
    """
    entry = rows.observations.entry
    entered = rows.observations._replace(lower=entry, upper=np.full(entry.size, np.inf))
    given = given_own_groups(result, rows._replace(observations=entered))
    assert given.posteriors is not None
    return Posteriors._make(each[given.group] for each in given.posteriors)


def groups_of(result: Result, rows: Rows) -> LabelledGroups:
    """Return the groups of any table."""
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
