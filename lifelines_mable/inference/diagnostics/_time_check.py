"""Score tests of each term times a rank of time: under PH, the test of proportional hazards.

This is the test of Grambsch and Therneau (1994), from the likelihood of intervals.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Floats
from ...engine.likelihood._log_likelihood import derivatives, row_scores
from ...engine.likelihood._transitions import ROUGH
from ...engine.model._parameters import Model
from ...engine.model._step_terms import EFFECT, StepTerm, with_steps
from ...engine.model._strata import JointModel, with_coefficients
from ...engine.selection._changing_effects import event_steps
from ...engine.solvers._assembly import make_problem
from ...engine.solvers._information import net_directions
from ...engine.solvers._problem import Problem, with_prior
from ...inputs._training import Data
from ...inputs.design.formula._matrix import DesignTerm
from .._result import Result
from ..covariance._sandwich import loss_of_precision, p_value, sandwich_of, sandwich_of_rows
from ._alternatives import Comparison

# A rank in so many steps keeps 97% of the information of the exact one.
_STEPS = 6
# Less information than this means a standard error of a hundred natural units.
_NONE = 1e-4


@np.errstate(all="ignore")
def time_tests(
    result: Result, data: Data, model: Model
) -> Iterator[tuple[str, DesignTerm, Comparison]]:
    """Test the link's terms whose effects are constant. ``model`` need only be near a maximum."""
    design, options = result.design, result.options
    subjects, transitions = result.standardized(data.covariates), data.transitions
    changing = [j for _, term in design.penalised() if term.kind == EFFECT for j in term.plain]
    is_open = ~(design.is_bend | design.is_absorbed | np.isin(np.arange(model.coef.size), changing))
    terms, tested, steps, firsts, count = [], [], [], list[int](), 0
    for k, (label, own, first) in enumerate(design.mains()):
        starts, shares = event_steps(data.seen_by(k), _STEPS)
        is_rare = data.transitions and data.transitions.are_rare(data.observations.weights)[k]
        places = np.flatnonzero(is_open[first:][: len(own.columns)])
        if is_rare or starts.size < 2 or not places.size:
            continue
        # The new columns go before the block's own. Centred, they leave the baseline alone.
        means = np.average(subjects.matrix[:, first + places], 0, data.matrix_weights)
        loadings = np.vstack([-means, np.eye(len(own.columns))[:, places]])
        ranks = shares.cumsum() - shares / 2 - 0.5
        step = StepTerm(EFFECT, (), starts, ranks[None, :, None], loadings)
        steps.append((step, first + count + step.width, first + count))
        for block, term in data.terms:
            if block == label and (at := np.flatnonzero(np.isin(first + places, term.places))).size:
                terms.append((label, term))
                tested.append(first + count + at)
        firsts, count = firsts + [first] * step.width, count + step.width
    if not terms:
        return

    def padded(values: np.ndarray) -> np.ndarray:
        return np.insert(values, firsts, 0, axis=-1)

    ends = data.followed.last_seen if data.observations.windows is None else None
    subjects = with_steps(replace(subjects, matrix=padded(subjects.matrix)), steps, ends)
    model = with_coefficients(model, padded(model.coef), model.extras)
    if transitions:
        edges = ([e + bisect_left(firsts, e) for e in (at.start, at.stop)] for at in design.places)
        transitions = replace(transitions, blocks=tuple(slice(*each) for each in edges))
        model = JointModel.of(model.strata)
    l1, l2, held = map(padded, (*options.penalties, options.held))
    structure = data.groups and data.groups.numbered, transitions, result.is_smooth
    restraints = l1, l2, held, model.extras
    problem, units = make_problem(data.observations, subjects, restraints, None, *structure)
    problem, sandwich = problem.adapted_to(model, ROUGH).rough, sandwich_of(data, options, units)
    # For a subsample, the shape that all rows have given is as good as known.
    is_whole = math.isclose(data.observations.weights.sum(), result.observations.weights.sum())
    # Under AFT the information rests on the density's curvature at a few rows, and can be small or
    # negative by chance. So the scores' own variance is its floor. Groups can be too few for that.
    is_noisy = model.link.regresses_log_time and data.groups is None
    by_unit = is_noisy or bool(sandwich)
    score, information, chunks = _net_of_baselines(problem, model, is_whole, by_unit)
    independent = sandwich_of_rows(data, units)._replace(has_counts=True, clusters=None)
    plain = independent.filling(chunks, score.size) if chunks else information
    robust = sandwich.filling(chunks, score.size) if sandwich else plain
    floor = plain + problem.ridge_information if is_noisy else information
    # A lasso's coefficients and an intercept's sd count as known, which errs on the safe side.
    others = ~(held | (l1 > 0) | problem.is_frailty)
    others[np.concatenate(tested)] = False
    nets = net_directions(information, ~others, others)
    for (label, term), at in zip(terms, tested, strict=True):
        net = nets[:, (~others).cumsum()[at] - 1]
        # Where the data cannot show a change, nothing is left of the information.
        sizes, axes = np.linalg.eigh(net.T @ floor @ net)
        if df := int((kept := sizes > _NONE).sum()):
            root = net @ axes[:, kept] / np.sqrt(sizes[kept])
            ratios, axes = np.linalg.eigh(root.T @ information @ root)
            root = root @ axes / np.sqrt(np.maximum(ratios, 1.0))
            statistic = float(((score @ root) ** 2).sum())
            if sandwich:
                statistic /= loss_of_precision(root.T @ plain @ root, root.T @ robust @ root)
            p = p_value(statistic, df, sandwich)
            yield label, term, Comparison(statistic, df, p, 2 * df - statistic)


def _net_of_baselines(
    problem: Problem, model: Model, with_shape: bool, by_unit: bool
) -> tuple[Floats, Floats, Any]:
    """Return the coefficients' score and information, with the baselines estimated."""
    information, chunks, first = problem.ridge_information.copy(), [], 0
    score = -information @ model.coef
    for sample, own in problem.pieces(model):
        value, gradient, whole = with_prior(own, derivatives(sample, own))
        if np.isfinite(value):
            baseline, back = own.mask(placement=True), np.eye(gradient.size)
            for each, at in own.baselines:
                if each.prior is not None:
                    baseline[at], back[at, at] = with_shape, each.prior.jacobian(each.weights)
            net = net_directions(whole, own.mask(coef=True), baseline)
            score, information = score + gradient @ net, information + net.T @ whole @ net
            if by_unit:
                chunks += [
                    (first + at, each @ (back @ net)) for at, each in row_scores(sample, own)
                ]
        first += sample.size
    return score, information, chunks
