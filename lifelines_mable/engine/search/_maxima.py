"""The highest maximum of the likelihood at one family and degree, with everything free."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model._parameters import Model
from ..model._transforms import TimeTransform
from ..solve._problem import Problem, Solution, Solver
from ._criteria import NO_GAIN
from ._guides import Guide, Lead, are_apart, find_guides, with_transform_held
from ._pilot import refit
from ._scout import same_place

#: In log-likelihood, how much better than its lead a fit may well turn out.
MARGIN = 1.5
# Up to this many distinct rows a climb costs little more than Python's overhead, and the
# coefficients are loose enough to have maxima of their own.
_FEW_ROWS = 5000
# How far rounding to the table's grid may move a gain, and the leads of a table followed at most.
_BLUR, _LEADS = 0.5, 6
# Tables that are drawn up anew, at the coefficients of the best fit so far.
_MAX_REVIEWS = 3
# Weights that gain less in a step are ready for the transform to move too.
_READY = 0.03


class Form(NamedTuple):
    """A baseline's family and degree."""

    family: TimeTransform
    degree: int


class Maxima:
    """The best fit so far of each form, from starts that the life table proposes.

    The work on one form does not depend on what other forms are fitted, so a search and a
    fit that is given the search's choice end at the same maximum.
    """

    def __init__(self, problem: Problem, pilots: list[Solution], solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self._pilots = {pilot.model.transform: pilot for pilot in pilots}
        self._visited: dict[Form, list[Model]] = defaultdict(list)
        self._settled: set[Form] = set()
        self.few_rows = problem.sample.size <= _FEW_ROWS
        self.fits: dict[Form, Solution] = {}

    def promise(self, form: Form) -> float:
        """Return the log-likelihood that the form should reach, without a pass over the rows."""
        if form.degree == 0:
            return self._problem.log_likelihood(self._pilots[form.family])
        return max((lead.promise for lead in self._leads(form)), default=-np.inf)

    def fit(self, form: Form) -> Solution:
        """Climb from the form's most promising lead."""
        if form not in self.fits and form.degree == 0:
            pilot = self._pilots[form.family]
            self.fits[form] = pilot if pilot.converged else refit(self._problem, pilot.model)
        elif form not in self.fits:
            self._follow(form, self._leads(form)[:1])
            if form not in self.fits or not self._is_sound(form):
                self._climb_from_pilot(form)
        return self.fits[form]

    def settle(self, form: Form) -> Solution:
        """Fit the form, and go on looking for a higher maximum until none turns up."""
        self.fit(form)
        if form.degree > 0 and form not in self._settled:
            self._settled.add(form)
            for guide in self._guides:
                leads = guide.leads(self._pilots[form.family].model, form.degree)
                self._follow(form, leads[: 1 + self.few_rows])
            if self.few_rows:
                self._climb_from_pilot(form)
            for _ in range(_MAX_REVIEWS):
                if not self._review(form):
                    break
        return self.fits[form]

    def climb(self, start: Model) -> None:
        """Maximise from a start, and keep the fit if it is the best of its form."""
        form = Form(start.transform, start.degree)
        free = self._problem.free(start)
        fit = self._solver(self._problem, start, free)
        self._visited[form] += [start, fit.model]
        if form not in self.fits or fit.merit > self.fits[form].merit + NO_GAIN:
            self.fits[form] = fit

    @cached_property
    def _guides(self) -> list[Guide]:
        return find_guides(self._problem, next(iter(self._pilots.values())), self.few_rows)

    def _leads(self, form: Form) -> list[Lead]:
        pilot = self._pilots[form.family].model
        leads = [lead for guide in self._guides for lead in guide.leads(pilot, form.degree)]
        return sorted(leads, key=lambda lead: -lead.promise)

    def _review(self, form: Form) -> bool:
        """Scout at the coefficients of the best fit so far, and tell whether that paid."""
        best, pilot = self.fits[form], self._pilots[form.family].model
        if not np.isfinite(best.value):
            return False
        leads = Guide(self._problem, best.model, best.value).scout(
            pilot, form.degree, self.few_rows
        )
        # Where a climb is cheap, a lead gets the benefit of the doubt.
        doubt, count = (-_BLUR, _LEADS) if self.few_rows else (2 * _BLUR, 1)
        least = self._problem.log_likelihood(best) + doubt
        self._follow(form, [lead for lead in leads[:count] if lead.promise > least])
        return self.fits[form].value > best.value + _BLUR

    def _follow(self, form: Form, leads: list[Lead]) -> None:
        """Climb from those of the leads that are new, and close to the best of them."""
        for model, promise in leads:
            is_new = not any(self._are_alike(model, known) for known in self._visited[form])
            if is_new and promise > leads[0].promise - MARGIN:
                self.climb(model)

    def _are_alike(self, one: Model, other: Model) -> bool:
        places = (model.vector[model.layout.placement] for model in (one, other))
        return bool(same_place(*places)) and not are_apart(self._problem, one, other)

    def _is_sound(self, form: Form) -> bool:
        fit = self.fits[form]
        return fit.converged and fit.value >= self._pilots[form.family].value - NO_GAIN

    def _climb_from_pilot(self, form: Form) -> None:
        # At equal weights the transform is nearly redundant, so the weights move first.
        start = self._pilots[form.family].model.elevated(form.degree)
        self.climb(with_transform_held(self._problem, start, _READY).model)
