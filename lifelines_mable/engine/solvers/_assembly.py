"""From rows and their covariates to the kind of problem that they make."""

from ..._typing import Floats, Ints
from ..likelihood._groups import Groups
from ..likelihood._observations import Observations
from ..likelihood._paths import Transitions
from ..likelihood._sample import Sample, make_sample
from ..likelihood._transitions import make_transition_sample
from ..model._effects import Covariates
from ..model._parameters import Model
from ..model._strata import JointModel
from ._problem import Problem, Restraints
from ._strata import make_plain_problem
from ._transitions import TransitionProblem, with_pseudo_subjects


def make_problem(
    observations: Observations,
    covariates: Covariates,
    terms: Restraints,
    units: tuple[Floats, Floats] | None = None,
    groups: Groups | None = None,
    transitions: Transitions | None = None,
    is_smooth: bool = False,
) -> tuple[Problem, Ints]:
    """Return the problem of these subjects, and their places as its `Problem.scores` has them.

    ``units`` are as in `make_sample`. The places of any pseudo-subjects follow the others.
    """
    if transitions is None:
        return make_plain_problem(observations, covariates, terms, units, groups)
    rows = with_pseudo_subjects(observations, covariates, transitions, is_smooth)
    sample, places = make_transition_sample(*rows, units)
    return TransitionProblem(sample, *terms), places


def make_group_sample(
    observations: Observations, covariates: Covariates, groups: Groups, model: Model
) -> tuple[Sample, Model]:
    """Return groups to evaluate a fitted model on, and that model. Strata may have no rows."""
    if len(model.strata) > 1:
        groups = groups._replace(strata=covariates.strata, n_strata=len(model.strata))
        model = JointModel.of(model.strata)
    sample, _ = make_sample(observations, covariates.matrix, covariates.histories, None, groups)
    return sample, model
