"""Rows with constant covariates that say as much about the baseline as a sample of paths does."""

import numpy as np

from ..likelihood._observations import Observations
from ..likelihood._sample import Sample
from ..model._curves import cumulative_hazard, held_constant
from ..model._effects import Effects
from ..model._parameters import Model


@np.errstate(all="ignore")
def constant_rows(sample: Sample, reference: Model) -> tuple[Observations, Effects]:
    """Return the rows and their effects, at the guide's coefficients."""
    if sample.episodes is None:
        return sample.observations, reference.effects(sample.covariates)
    lower, upper, entry, weights, _ = sample.observations
    effects, origin = sample.episodes.effects(reference), Effects(np.zeros(sample.size))
    bounds = np.array([lower, upper, entry])
    if reference.link.keeps_shape:
        lower, upper, entry = bounds * np.exp(
            -held_constant(reference, np.log(bounds), effects).eta
        )
        return Observations(lower, upper, entry, weights), origin

    # A row for each episode that was survived, and one for the interval at its mean hazard ratio.
    assert effects.time_varying is not None
    histories, eta = effects.time_varying.histories, effects.by_episode.eta
    closed = np.flatnonzero(np.isfinite(upper))
    lived = histories.overlaps(np.arange(sample.size), entry, lower)
    survived = lived.end, np.full(lived.end.size, np.inf), lived.start, weights[lived.span]
    ended = sample.observations._replace(entry=lower).take(closed)
    own, plain = (
        np.diff(cumulative_hazard(reference, bounds[:2, closed], each[closed]), axis=0)[0]
        for each in (effects, origin)
    )
    mean, last = np.log(own / plain), eta[histories.locate(closed, ended.upper, histories.starts)]
    rows = Observations._make([*map(np.append, survived, ended[:4]), None])
    return rows, Effects(np.append(eta[lived.episode], np.where(np.isfinite(mean), mean, last)))
