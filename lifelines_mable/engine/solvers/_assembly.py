"""From rows and their covariates to the kind of problem that they make."""

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..likelihood._competing import Causes, make_competing_sample
from ..likelihood._groups import Groups
from ..likelihood._observations import Observations
from ..likelihood._sample import Sample, make_sample
from ..model._effects import Covariates
from ..model._layout import Extras
from ..model._parameters import Model
from ..model._strata import JointModel, members
from ._competing import CompetingProblem
from ._problem import Problem
from ._strata import JointProblem, StratifiedProblem


def make_problem(
    observations: Observations,
    covariates: Covariates,
    terms: tuple[Floats, Floats, Bools, Extras],
    units: tuple[Floats, Floats] | None = None,
    groups: Groups | None = None,
    causes: Causes | None = None,
) -> tuple[Problem, Ints]:
    """Return the problem of these subjects, and their places as its `Problem.scores` has them.

    ``terms`` are the fields of a problem after its sample, and ``units`` are as in `make_sample`.
    """
    if causes is not None:
        competing, places = make_competing_sample(observations, covariates.matrix, causes, units)
        return CompetingProblem(competing, *terms), places
    strata = covariates.strata
    by_stratum = members(strata) if strata is not None and strata.any() else []
    pooled = groups and groups._replace(strata=strata, n_strata=len(by_stratum) or 1)
    sample, places = make_sample(
        observations, covariates.matrix, covariates.histories, units, pooled
    )
    if not by_stratum:
        return Problem(sample, *terms), places
    samples, first = [], 0
    for rows in by_stratum:
        own, own_groups = covariates[rows], groups and groups.take(rows)
        part, within = make_sample(
            observations.take(rows), own.matrix, own.histories, units, own_groups
        )
        if groups is None:
            places[rows], first = np.where(within < 0, -1, first + within), first + part.size
        samples.append(part)
    kind = StratifiedProblem if groups is None else JointProblem
    return kind(sample, *terms, samples=tuple(samples)), places


def make_group_sample(
    observations: Observations, covariates: Covariates, groups: Groups, model: Model
) -> tuple[Sample, Model]:
    """Return groups to evaluate a fitted model on, and that model. Strata may have no rows."""
    if len(model.strata) > 1:
        groups = groups._replace(strata=covariates.strata, n_strata=len(model.strata))
        model = JointModel.of(model.strata)
    sample, _ = make_sample(observations, covariates.matrix, covariates.histories, None, groups)
    return sample, model
