"""The search for the baseline's family and degree.

The life table says cheaply what each form promises. Only the forms that come close to the best
are fitted to the sample, and the choice is among those fits.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..model._transforms import TimeTransform
from ..solve._problem import Problem, Solution, Solver
from ._criteria import FIRST_CEILING, NO_GAIN, Progress, choose_degree, degree_price, tabulate_path
from ._maxima import MARGIN, Form, Maxima

# The forms that one round fits at most, in a small sample and in a large one.
_FINALISTS_IF_FEW, _FINALISTS_IF_MANY = 5, 2
# In log-likelihood, how far the promises of two forms may be out of order.
_SLACK = 0.5


class BaselineSearch:
    """One search, among pilots that come with the best first."""

    def __init__(
        self,
        problem: Problem,
        pilots: list[Solution],
        solver: Solver,
        criterion: str,
        progress: Progress,
    ) -> None:
        self._problem, self._criterion, self._progress = problem, criterion, progress
        self._ranking = [pilot.model.transform for pilot in pilots]
        self._maxima = Maxima(problem, pilots, solver)
        self._price = degree_price(problem, criterion)
        self._promises: dict[Form, float] = {}
        self._reported: dict[Form, Solution] = {}

    def run(
        self, families: Sequence[TimeTransform], degrees: Sequence[int], in_full: bool
    ) -> dict[int, Solution]:
        """Return the fits of the best family: at all the increasing ``degrees`` if ``in_full``."""
        family, *rivals = sorted(families, key=self._ranking.index)
        if in_full:
            self._fit_all(family, degrees)
            chosen = self._choice(family)
            # A change point is no score that families could be ranked by.
            degrees_of_rivals = [chosen] if self._criterion == "change_point" else degrees
            bent = chosen > 0
        else:
            degrees_of_rivals, parametric = degrees, Form(family, 0)
            self._fit(parametric)
            self._promises[parametric] = self._maxima.promise(parametric)
            self._survey(family, degrees, min(degrees[-1], FIRST_CEILING))
            if not (bent := self._best_hope() > self._score(parametric) + MARGIN):
                self._fit_finalists()
                bent = self._choice(family) > 0

        if bent:
            for rival in rivals:
                self._survey(rival, degrees_of_rivals, self._highest_hopeful(degrees_of_rivals))
            self._fit_finalists()
            contenders = [form for form in self._maxima.fits if form.degree in degrees_of_rivals]
            family = max(contenders, key=self._score).family

        if in_full:
            self._fit_all(family, degrees)
        else:
            self._complete_path(family, degrees)
        return self._fits(family)

    def extend(self, family: TimeTransform, degree: int) -> dict[int, Solution]:
        """Return the fits that `run` did, with one at this degree too."""
        self._fit(Form(family, degree), settle=True)
        self._mend(family)
        return self._fits(family)

    def _survey(self, family: TimeTransform, degrees: Sequence[int], top: int) -> None:
        """Learn the promise of each degree that could win.

        The degrees are nested, so one promise bounds all lower ones. That rules out most, and
        still finds a likelihood that is flat over the low degrees and then jumps.
        """
        known: dict[int, float] = {}

        def look(degree: int) -> None:
            form = Form(family, degree)
            known[degree] = self._promises[form] = self._maxima.promise(form)

        def is_open(degree: int) -> bool:
            bound = known[min(seen for seen in known if seen >= degree)]
            return degree not in known and bound - self._price * degree > self._best_hope() - _SLACK

        # A rival is most likely behind, which its highest open degree shows at once.
        is_rival = all(form.family is not family for form in self._promises)
        for ceiling in (degree for degree in degrees if degree >= top):
            look(ceiling)
            while unknown := [d for d in degrees if 0 < d < ceiling and is_open(d)]:
                look(unknown[-1 if is_rival else len(unknown) // 2])
            # Go higher while this degree earns at least half of what it costs beyond the best.
            best = max(self._promises, key=self._hope).degree
            if (
                self._best_hope() - self._hope(Form(family, ceiling))
                > self._price * max(ceiling - best, 0) / 2
            ):
                break

    def _highest_hopeful(self, degrees: Sequence[int]) -> int:
        """Return the last degree that would win if it reached the highest likelihood yet seen."""
        spare = max(self._promises.values()) - self._best_hope() + _SLACK
        return max(
            degree for degree in degrees if self._price * degree <= spare or degree == degrees[0]
        )

    def _fit_finalists(self) -> None:
        waiting = [form for form in self._promises if form not in self._maxima.fits]
        count = _FINALISTS_IF_FEW if self._maxima.few_rows else _FINALISTS_IF_MANY
        margin = MARGIN if self._maxima.few_rows else 0.0
        for form in sorted(waiting, key=self._hope, reverse=True)[:count]:
            if self._hope(form) + margin > max(map(self._score, self._maxima.fits)):
                self._fit(form)

    def _fit_all(self, family: TimeTransform, degrees: Sequence[int]) -> None:
        for form in (Form(family, degree) for degree in degrees):
            self._fit(form, settle=True)
            self._promises[form] = self._problem.log_likelihood(self._maxima.fits[form])
        self._mend(family)

    def _complete_path(self, family: TimeTransform, degrees: Sequence[int]) -> None:
        """Settle the winner, and fit the ends of the path that shows what it won against."""
        self._fit(Form(family, 0))
        # Windows blur a high degree's weights into a ridge, and the creep along it takes seconds.
        if self._maxima.few_rows and self._problem.sample.observations.windows is None:
            self._fit(Form(family, min(degrees[-1], FIRST_CEILING)))
        self._mend(family)
        self._fit(Form(family, self._choice(family)), settle=True)
        self._mend(family)

    def _mend(self, family: TimeTransform) -> None:
        """Climb again from a lower degree, wherever that is higher: the degrees are nested."""
        fits = self._maxima.fits
        for lower, higher in pairwise(Form(family, d) for d in sorted(self._fits(family))):
            if fits[higher].value < fits[lower].value - NO_GAIN:
                self._maxima.climb(fits[lower].model.elevated(higher.degree))
                self._fit(higher)

    def _fit(self, form: Form, settle: bool = False) -> None:
        fit = self._maxima.settle(form) if settle else self._maxima.fit(form)
        if self._reported.get(form) is not fit:
            self._reported[form] = fit
            log_likelihood = self._problem.log_likelihood(fit)
            name = f"{form.family.name} transform, degree {form.degree:3d}"
            self._progress(name, log_likelihood, fit.converged)

    def _fits(self, family: TimeTransform) -> dict[int, Solution]:
        return {
            form.degree: fit for form, fit in self._maxima.fits.items() if form.family is family
        }

    def _choice(self, family: TimeTransform) -> int:
        return choose_degree(tabulate_path(self._problem, self._fits(family)), self._criterion)

    def _score(self, form: Form) -> float:
        """Return the fit's log-likelihood less the price of its degree: -inf if unconverged."""
        fit = self._maxima.fits[form]
        score = self._problem.log_likelihood(fit) - self._price * form.degree
        return score if fit.converged else -np.inf

    def _hope(self, form: Form) -> float:
        return self._promises[form] - self._price * form.degree

    def _best_hope(self) -> float:
        return max(map(self._hope, self._promises))
