"""What a group's own rows say about its random intercept."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Floats
from ..model._effects import Posteriors
from ..model._parameters import Model
from ..numerics._arrays import runs
from ..numerics._trapezoid import Nodes
from ._groups import Integrals
from ._log_likelihood import evaluation, weights_jacobian
from ._sample import Sample

# A curve that is averaged over a posterior is one more factor in the integrand, and can at most
# double its frequencies.
_REFINEMENT = 2.0


def posteriors(sample: Sample, model: Model, refinement: float = _REFINEMENT) -> Posteriors:
    """Return the law of each group's intercept: by default on nodes that can average a curve."""
    found = list(_nodes(sample, model, refinement))
    groups = np.concatenate([integrals.groups[nodes.owners] for integrals, nodes in found])
    counts = np.bincount(groups, minlength=sample.unit_weights.size)
    points, shares = np.zeros((2, counts.size, counts.max()))
    points[runs(counts)] = np.concatenate([nodes.points for _, nodes in found])
    shares[runs(counts)] = np.concatenate([nodes.shares for _, nodes in found])
    return Posteriors(model.frailty_sd * points, shares / shares.sum(axis=1, keepdims=True))


def posterior_moments(sample: Sample, model: Model) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each group's intercept."""
    means, variances = np.zeros((2, sample.unit_weights.size))
    for integrals, (owners, points, _, shares) in _nodes(sample, model):
        means[integrals.groups] = own = np.bincount(owners, shares * points)
        variances[integrals.groups] = np.bincount(owners, shares * (points - own[owners]) ** 2)
    return model.frailty_sd * means, model.frailty_sd**2 * variances


@np.errstate(all="ignore")
def posterior_slopes(sample: Sample, model: Model) -> Floats:
    """Differentiate each group's mean intercept in `Model.vector`, with a row for each group.

    That is the posterior covariance of the intercept with the score.
    """
    at, to_weights = evaluation(sample, model, exactly=True), weights_jacobian(model)
    slopes = np.zeros((sample.unit_weights.size, model.vector.size))
    for integrals, (owners, points, _, shares) in _nodes(sample, model):
        means = np.bincount(owners, shares * points)
        loads = model.frailty_sd * shares * (points - means[owners])
        at_nodes = integrals.products(model, owners, points)(at)
        slopes[integrals.groups] = at_nodes.summed_scores(owners, loads, means.size).T @ to_weights
        # The intercept is the standard deviation times the node.
        slopes[integrals.groups, model.layout.frailty] += means
    return slopes


def _nodes(
    sample: Sample, model: Model, refinement: float = 1.0
) -> Iterator[tuple[Integrals, Nodes]]:
    at = evaluation(sample, model, with_derivatives=False)
    return ((seen, seen.quadrature(at, refinement)[1]) for seen, _ in sample.group_chunks)
