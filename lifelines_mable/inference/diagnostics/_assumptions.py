"""The checks of a fit's assumptions, term by term."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy import stats

from ..._messages import listing, warn
from ..._progress import counted, progress_bar
from ..._typing import Bools
from ...engine.model._links import LINKS, Link
from ...engine.model._step_terms import EFFECT, TREND
from ...engine.solvers._transitions import TransitionProblem
from ...inputs._training import Data
from ...inputs.design._blocks import INTERCEPT
from ...inputs.design.formula._matrix import DesignTerm
from .._fit import Prepared, as_plain_fit, prepare
from .._new_data import read_for_refits, read_terms
from .._refits import computing
from .._result import Result
from ..covariance._sandwich import sandwich_of
from ._alternatives import Alternatives, Comparison, nested_checks, plain_terms
from ._time_check import time_tests


class Finding(NamedTuple):
    """One row of the table. A link, or the cure's intercept, has a name and no term."""

    check: str
    name: object
    term: DesignTerm | None
    comparison: Comparison
    #: The p-value. For a link, it is that of a nested test on one coefficient with the same
    #: statistic.
    evidence: float
    transition: Hashable = None


class Report(NamedTuple):
    """The rows of the table, and those that failed."""

    findings: list[Finding]
    flagged: list[Finding]
    #: The terms that change in time, and so cannot act on a spread or a cure fraction.
    untested: list[Hashable]
    #: Each block's name with each of its terms.
    terms: list[tuple[str, DesignTerm]]


def check_terms(result: Result, df: pd.DataFrame, threshold: float, show_progress: bool) -> Report:
    """Compare the fit with each term in the spread, the cure and time, and with the other links."""
    data = read_for_refits(result, df)
    if not result.convergence.converged:
        raise ConvergenceError(
            "This fit did not converge, so it cannot be checked. The end of print_summary() says "
            "what to change."
        )
    data = data._replace(terms=read_terms(result, df))
    prepared, named = prepare(data, result.options), list(plain_terms(data))
    sandwich, terms = sandwich_of(data, result.options, prepared.places), _distinct(named)
    settings, is_constant = result.options.settings, data.covariates.is_constant
    constant = [term for term in terms if is_constant[term.places].all()]
    is_trend = result.design.marks_steps(TREND)
    is_steady = result.columns.start is None and not result.design.marks_steps(EFFECT).any()
    links = [link for link in LINKS.values() if link.has_clock or is_steady]
    checks = nested_checks(result.columns)
    total = len(checks) * len(named if result.transitions else constant) + ("cure" in checks)
    bar = progress_bar(show_progress, "checks", total + len(links) - 1, "checks")
    with computing(result.scale.size), bar as advance:
        problem = prepared.problem.adapted_to(result.model)
        alternatives = Alternatives(problem, settings, result.model, sandwich, thorough=True)
        nested = _nested(alternatives, checks, constant)
        if result.transitions is not None:
            nested = _by_transition(result, data, prepared, named)
        findings = list(counted(nested, advance))
        for block, term, found in time_tests(result, data, alternatives.model):
            where = block if result.transitions else None
            findings.append(Finding("time", term.name, term, found, found.p, where))
        others = counted((link for link in links if link is not settings.link), advance)
        findings += [_link(alternatives, link, is_trend) for link in others]
    if failed := [(each.check, each.name) for each in findings if np.isnan(each.evidence)]:
        message = (
            f"The checks {listing(failed)} are NaN: their larger models have no estimate, as when "
            "a level has few events. Those assumptions stay unchecked. Merge rare levels, or judge "
            "them with plot_fit(df, by=...)."
        )
        warn(ConvergenceWarning(message))
    flagged = [each for each in findings if each.evidence < threshold]
    return Report(findings, flagged, [term.name for term in terms if term not in constant], named)


def _nested(
    alternatives: Alternatives, checks: list[str], terms: list[DesignTerm]
) -> Iterator[Finding]:
    for check in checks:
        if check == "cure" and (found := alternatives.any_cure()):
            yield Finding(check, INTERCEPT, None, found, found.p)
        for term in terms:
            if found := alternatives.add(check, term.places):
                yield Finding(check, term.name, term, found, found.p)


def _by_transition(
    result: Result, data: Data, prepared: Prepared, terms: list[tuple[str, DesignTerm]]
) -> Iterator[Finding]:
    """Test each transition's constant terms in its spread, with the other transitions held."""
    problem, is_constant = prepared.problem.adapted_to(result.model), data.covariates.is_constant
    assert isinstance(problem, TransitionProblem)
    for k, (label, _, first) in enumerate(data.design.parts()):
        own = [t for block, t in terms if block == label and is_constant[t.places].all()]
        if not own or (
            data.transitions and data.transitions.are_rare(data.observations.weights)[k]
        ):
            continue
        _, options, held = as_plain_fit(
            k, data, result.options, prepared, problem.alone(k, result.model)
        )
        sandwich, model = sandwich_of(data, options, held.places), result.by_transition[k].model
        alternatives = Alternatives(held.problem, options.settings, model, sandwich, thorough=True)
        own = [term._replace(places=[i - first for i in term.places]) for term in own]
        yield from (
            each._replace(transition=label) for each in _nested(alternatives, ["spread"], own)
        )


def _link(alternatives: Alternatives, link: Link, nuisance: Bools) -> Finding:
    change, design_effect = alternatives.link(link, nuisance)
    found, p = Comparison(np.nan, np.nan, np.nan, change), stats.chi2.sf(-change / design_effect, 1)
    return Finding("link", link.name.upper(), None, found, p)


def tabulate_findings(result: Result, findings: list[Finding]) -> pd.DataFrame:
    """Return the table that users get."""
    rows = [(each.check, each.name, *each.comparison) for each in findings]
    table = pd.DataFrame(rows, columns=["check", "term", "statistic", "df", "p", "AIC_change"])
    if result.transitions is not None:
        labels = pd.Series([each.transition for each in findings], dtype=object)
        table[result.transitions.labels.name] = labels
    return table


def suspects(result: Result, findings: list[Finding]) -> list[Hashable]:
    """Return the columns that the fit reads, with the most suspect first."""
    ranked = sorted(findings, key=lambda each: np.nan_to_num(each.evidence))
    names = (name for each in ranked if each.term for name in each.term.variables)
    return list(dict.fromkeys([*names, *result.design.names]))


def _distinct(named: list[tuple[str, DesignTerm]]) -> list[DesignTerm]:
    """Return the terms of all blocks, once each, with their places among all coefficients."""
    terms: dict[Hashable, DesignTerm] = {}
    for _, term in named:
        terms.setdefault(term.name, term)
    return list(terms.values())
