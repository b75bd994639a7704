"""The smooth baseline: each family under priors of several sizes, weighed by their evidence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..model._parameters import Model
from ..model._prior import Prior
from ..model._strata import StratifiedModel, join_strata
from ..solvers._newton import newton
from ..solvers._problem import Point, Problem, Solution
from ..solvers._strata import StratifiedProblem
from ._binned_likelihood import binned, is_worth_binning
from ._criteria import DegreePath, Progress, count_parameters, tabulate_fits
from ._evidence import complexity

#: The sizes of the prior, each with its relative probability before the data are seen. Few laws
#: are exactly parametric: with equal probabilities, limits in the tails cover too little.
SIZES = {0.0: 1, 0.5: 3, 1.0: 8, 2.0: 8, 4.0: 8, 8.0: 8}
# A fit stops when the next Newton step would gain less than this: the first for a starting value or
# a candidate that cannot win, the second for ranking, and the third for a close contest.
_STARTED, _RANKED, _CLOSE = 1.0, 0.1, 0.01
# A candidate may win unless it would stay this far behind after so many times the expected gain.
_MARGIN, _OPTIMISM = 2.0, 2.0
# A candidate with a smaller share of the evidence changes no limit visibly, and is not pooled.
_LEAST_WEIGHT = 0.005
# A rough fit that is further behind in log evidence than this cannot end up with that share.
_CONTENDS = 6.0
# In a large sample, a fit to the rows is costly, and a candidate must be this close to get one.
_CONTENDS_ON_BINS = 4.0
# If a candidate's coefficients have this many times the best one's variance, it has diverged, as
# when its cure fraction goes to 0. Its covariance means nothing, and would swamp the others.
_RUN_OFF = 25.0
#: A model that only has to be free of a wrong shape's bias has a prior of this size.
REFERENCE_SIZE = 2.0
# The reference model for binning is fitted to this share of the rows, but to at least this many.
_REFERENCE_SHARE, _REFERENCE_ROWS = 0.05, 1500


class ScoredFit(NamedTuple):
    """One family under one size of the prior."""

    fit: Solution
    size: float
    #: The logarithm of its weight: the log evidence, or minus half of the AIC or the BIC.
    score: float
    #: The effective number of all its parameters.
    n_parameters: float


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The candidates of one problem."""

    problem: Problem
    #: The degree of each stratum.
    degrees: Sequence[int]
    #: The factor by which dependent or weighted rows overstate their information.
    dispersion: float
    #: The best parametric fit's spread, which is the unit of log time for all candidates.
    spread: float
    #: "smooth" for the evidence, "aic" or "bic".
    criterion: str

    def fit_all(self, parametric_fits: list[Solution], progress: Progress) -> list[ScoredFit]:
        """Return the candidates with the best first, which alone is sure to be at its maximum."""
        is_large = any(self.degrees) and is_worth_binning(self.problem)
        has_nodes = self.problem.sample.n_terms > len(self.problem.sample.subjects.matrix)
        search, found = self._fit_outwards if has_nodes else self._fit_contenders, []
        for each in (search if is_large else self._fit_upwards)(parametric_fits):
            name = f"{each.fit.model.transform.name} transform, s = {each.size:3g}"
            progress(name, self.problem.log_likelihood(each.fit), each.fit.is_settled)
            found.append(each)
        if not is_large:
            best_score = max(each.score for each in found)
            found = [self._refined(each, best_score, _CLOSE) for each in found]
        finished = None
        while True:
            best, *others = sorted(found, key=lambda c: (not c.fit.is_settled, -c.score))
            if finished and not best.fit.stopped:
                return [best, *others]
            fit = self._finished(best.fit)
            if self.criterion == "smooth":
                # The last digits of the maximum must not change the ranking.
                return [best._replace(fit=fit), *others]
            # Unlike the evidence, a log-likelihood still moves as a fit nears its maximum.
            found = [finished := self._weigh(fit), *others]

    def fit_one(self, parametric: Solution, size: float) -> ScoredFit:
        """Fit one candidate to its maximum, by way of the smaller sizes."""
        fit = parametric
        for each in (each for each in SIZES if 0 < each <= size):
            fit = self._maximize(self._resized(fit, each), _RANKED)
        return self._weigh(self._finished(fit))

    def weights(self, candidates: list[ScoredFit]) -> Floats:
        """Return each candidate's share of the evidence: 0 if that is slight, or its fit failed."""
        best, *others = candidates
        shares = np.exp([0.0, *(each.score - best.score for each in others)])
        for i, (fit, *_) in enumerate(others, 1):
            if not (fit.is_settled and shares[i] > _LEAST_WEIGHT and self._is_sound(fit, best.fit)):
                shares[i] = 0.0
        shares[1:] *= shares[1:] >= _LEAST_WEIGHT * shares.sum()
        return shares / shares.sum()

    def tabulate(self, candidates: list[ScoredFit], weights: Floats) -> tuple[DegreePath, ...]:
        """Tabulate the candidates by size. Each stratum gets a table with its own degrees."""
        rows = sorted(
            zip(candidates, weights, strict=True),
            key=lambda row: (row[0].size, row[0].fit.model.transform.name),
        )
        fits = [each.fit for each, _ in rows]
        degrees = np.array([[own.degree for own in fit.model.strata] for fit in fits]).T
        table = tabulate_fits(self.problem, fits, [each.n_parameters for each, _ in rows])._replace(
            converged=np.array([fit.is_settled for fit in fits]),
            transforms=[fit.model.transform.name for fit in fits],
            sizes=np.array([each.size for each, _ in rows]),
            weights=np.array([weight for _, weight in rows]),
        )
        return tuple(table._replace(degrees=own) for own in degrees)

    def _fit_upwards(self, parametric_fits: list[Solution]) -> Iterator[ScoredFit]:
        """Yield each family's candidates by increasing size."""
        best, sizes = -np.inf, list(SIZES)[1:] if any(self.degrees) else []
        for first in map(self._weigh, parametric_fits):
            for each in (first, *self._onwards(first, sizes, best, _CONTENDS)):
                best = max(best, each.score)
                yield each

    def _fit_contenders(self, parametric_fits: list[Solution]) -> Iterator[ScoredFit]:
        """Rank the candidates on the binned likelihood, and fit only the best to the rows."""
        reference, best = self._reference(parametric_fits[0]), -np.inf
        on_bins, coef = self._on_bins(reference), reference.coef
        starts = [on_bins._maximize(replace(f.model, coef=coef), _RANKED) for f in parametric_fits]
        ranked = sorted(on_bins._fit_upwards(starts), key=lambda each: -each.score)
        yield from (self._weigh(fit) for fit in parametric_fits if fit.gain < _STARTED)
        for each in ranked:
            if each.size and each.score > ranked[0].score - _CONTENDS_ON_BINS:
                start = replace(on_bins._maximize(each.fit.point, _CLOSE).model, coef=coef)
                yield (last := self._contender(start, best))
                coef, best = last.fit.model.coef, max(best, last.score)

    def _fit_outwards(self, parametric_fits: list[Solution]) -> Iterator[ScoredFit]:
        """Start each family at the size that the bins favour, and go on to its neighbours.

        Bins take groups' intercepts and rows' paths as known, so they overstate differences in
        evidence. They give starts, but cannot rule a candidate out.
        """
        found = [self._weigh(fit) for fit in parametric_fits if fit.gain < _STARTED]
        yield from found
        reference, best = self._reference(parametric_fits[0]), max(c.score for c in found)
        for parametric in parametric_fits:
            tried = [first := self._contender(self._best_on_bins(parametric, reference), best)]
            smaller = [size for size in reversed(SIZES) if 0 < size < first.size]
            for sizes in (smaller, [size for size in SIZES if size > first.size]):
                tried += self._onwards(first, sizes, best, _CONTENDS_ON_BINS)
                best = max(best, *(each.score for each in tried))
            yield from (each for each in tried if each.score > best - _CONTENDS_ON_BINS)
            reference = max(found := found + tried, key=lambda each: each.score).fit.model

    def _onwards(
        self, last: ScoredFit, sizes: list[float], best: float, reach: float
    ) -> Iterator[ScoredFit]:
        """Yield the candidates of these sizes, until their scores fall out of reach of the best."""
        for size in sizes:
            before, best = last.score, max(best, last.score)
            yield (last := self._contender(self._resized(last.fit, size), best, before))
            if last.score <= min(before, best - reach):
                return

    def _contender(self, start: Model | Point, best: float, before: float = np.inf) -> ScoredFit:
        """Fit a candidate for ranking. One that beats the one ``before`` starts the next."""
        if isinstance(self.problem, StratifiedProblem):
            # Each stratum may stay as far from its maximum as a plain fit does.
            return self._weigh(self._maximize(start, _RANKED * len(self.problem.parts)))
        found = self._weigh(self._maximize(start, _STARTED))
        return self._refined(found, best if found.score < before else -np.inf, _RANKED)

    def _refined(self, candidate: ScoredFit, best: float, enough: float) -> ScoredFit:
        """Go on until a candidate is close enough to its maximum, or cannot win."""
        # A log-likelihood moves with the root of the gain, and so does the evidence of many strata.
        is_steady = self.criterion == "smooth" and len(self.problem.parts) == 1
        margin = _MARGIN if is_steady else _CONTENDS
        enough = max((best - candidate.score - margin) / _OPTIMISM, enough)
        if candidate.fit.gain < enough * self.dispersion:
            return candidate
        return self._weigh(self._maximize(candidate.fit.point, enough))

    def _best_on_bins(self, parametric: Solution, reference: Model) -> Model | Point:
        """Return one family's best candidate on the reference's bins, as a start for the rows."""
        on_bins = self._on_bins(reference)
        start = on_bins._maximize(replace(parametric.model, coef=reference.coef), _RANKED)
        smooth = [c for c in on_bins._fit_upwards([start]) if c.size and c.fit.is_settled]
        best = max(smooth, key=lambda each: each.score, default=None)
        return self._resized(parametric, REFERENCE_SIZE) if best is None else best.fit.model

    def _on_bins(self, reference: Model) -> "Smoothing":
        return replace(self, problem=binned(self.problem, reference))

    def _reference(self, parametric: Solution) -> Model:
        """Return a model whose coefficients a wrong shape has not biased."""
        sample = self.problem.sample
        thinned = sample.thinned(max(int(_REFERENCE_SHARE * sample.size), _REFERENCE_ROWS))
        on_some = replace(self, problem=replace(self.problem, sample=thinned))
        start = self._resized(parametric, REFERENCE_SIZE)
        reference = on_some._maximize(start, _STARTED, placement=False).model
        is_better = self.problem.rough.value(reference) > parametric.value
        return reference if is_better else parametric.model

    def _maximize(
        self, start: Model | Point, enough: float = 0.0, placement: bool = True
    ) -> Solution:
        """Go on until the next step would gain less than ``enough``: by default, to the maximum."""
        model, enough = start.model if isinstance(start, Point) else start, enough * self.dispersion
        problem = self.problem.rough if enough else self.problem
        if isinstance(problem, StratifiedProblem) and isinstance(model, StratifiedModel):
            start = replace(model, slack=enough / len(problem.parts))
        elif problem is not self.problem.rough:
            start = model
        free = problem.free(model, placement=placement)
        fit = newton(problem, start, free, lambda _, gain: gain < enough)
        return fit._replace(gain=fit.gain + sum(own.gain for own in problem.baselines(fit.model)))

    def _finished(self, fit: Solution) -> Solution:
        """Take a rough fit to its maximum."""
        if self.problem.rough is not self.problem:
            fit = self._maximize(fit.point, _CLOSE)
        return self._maximize(fit.point)

    def _weigh(self, fit: Solution) -> ScoredFit:
        count, size = count_parameters(self.problem, fit.model), fit.model.prior_size
        if not np.isfinite(fit.value):
            return ScoredFit(fit, size, -np.inf, count)
        occam, shape_df = complexity(self.problem, fit, self.spread)
        # A fit that was given up early is credited with the gain that it expected.
        value = fit.peak if fit.gain > _RANKED * self.dispersion else fit.value
        score = value / self.dispersion + occam + np.log(SIZES[size])
        if self.criterion != "smooth":
            price = 1.0 if self.criterion == "aic" else np.log(self.problem.sample.total_weight) / 2
            score = self.problem.log_likelihood(fit) / self.dispersion - price * (count + shape_df)
        return ScoredFit(fit, size, score, count + shape_df)

    def _is_sound(self, fit: Solution, best: Solution) -> bool:
        """Tell whether a fit determines its coefficients about as well as the best fit does."""

        def covariance(fit: Solution) -> Floats:
            free = self.problem.free(fit.model)
            information = fit.objective.information[np.ix_(free, free)]
            # Near 0, the variance of a random intercept's standard deviation can be anything.
            kept = np.flatnonzero(~self.problem.is_frailty[~self.problem.held])
            return np.linalg.solve(information, np.eye(len(information))[:, kept])[kept]

        try:
            ratios = np.linalg.eigvals(np.linalg.solve(covariance(best), covariance(fit))).real
        except np.linalg.LinAlgError:
            return False
        return bool(((ratios > 0) & (ratios < _RUN_OFF)).all())

    def _resized(self, fit: Solution, size: float) -> Model | Point:
        """Return the same laws at the full degree, as a start under a prior of this size."""
        if (prior := (model := fit.model).prior) is not None:
            return fit.point.under(replace(prior, size=size))
        # Where spreads differ, the coefficients compare subjects at the location. So the location
        # is held at the percentile that it has in the parametric model.
        pivot = model.transform.distribution(np.zeros(1)).item() if model.extras.sigma else None
        strata = [
            replace(each.elevated(degree), prior=Prior(degree, size, self.dispersion, pivot))
            if degree
            else each
            for each, degree in zip(model.strata, self.degrees, strict=True)
        ]
        return join_strata(strata)
