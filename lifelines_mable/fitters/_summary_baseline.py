"""The lines of a summary that say what the baselines are."""

from typing import Any

import numpy as np
from scipy import special

from ..inference._result import Result
from ..inputs.design._strata import describe_strata
from ..inputs.outcome._observations import count_kinds

Lines = list[tuple[str, Any]]

_LAWS = {"weibull": "Weibull", "loglogistic": "log-logistic", "lognormal": "log-normal"}
_CRITERIA = {"aic": "AIC", "bic": "BIC", "change_point": "the change-point rule"}


def baseline_lines(result: Result, decimals: int) -> Lines:
    """Describe the one baseline, or that of each stratum or cause."""
    if result.causes is not None:
        return _cause_lines(result)
    model, lines = result.model, _strata_lines(result)
    if result.strata is None or result.is_smooth:
        lines.append(("baseline" + "s" * (len(model.strata) > 1), _shape(result)))
    if result.tau is not None:
        lines.append(("tau", f"{result.tau:g}"))
    if model.has_tail:
        lines.append(("baseline survival at tau", f"{model.tail_mass:.{decimals}f}"))
    if result.effects.cure is not None:
        cured = np.average(special.expit(result.effects.cure), weights=result.observations.weights)
        lines.append(("mean cure fraction", f"{cured:.{decimals}f}"))
    return lines


def _strata_lines(result: Result) -> Lines:
    if result.strata is None:
        return []
    lines: Lines = []
    for label, part in zip(describe_strata(result.strata), result.parts, strict=True):
        counts = count_kinds(part.observations, part.columns)
        total, unit = sum(counts.values()), "rows" if result.columns.id is None else "subjects"
        text = f"{total:.10g} {unit}, {total - counts['right-censored']:.10g} events"
        own = "" if result.is_smooth else f"; {_shape(part)}"
        lines.append((f"stratum {label}", text + own))
    return lines


def _cause_lines(result: Result) -> Lines:
    assert result.causes is not None
    codes, rows = result.causes.codes, result.observations
    events = result.columns.subjects_in(rows) * np.isfinite(rows.upper)
    unknown, *counts = np.bincount(codes + 1, events)
    lines: Lines = [("events of unknown cause", f"{unknown:.10g}")] if unknown else []
    for part, count in zip(result.parts, counts, strict=True):
        lines.append((f"cause {part.cause!r}", f"{count:.10g} events; {_shape(part)}"))
    return lines


def _shape(result: Result) -> str:
    settings, model = result.options.settings, result.model
    law = _LAWS.get(model.transform.name)
    chosen = f" (chosen by {_CRITERIA.get(settings.criterion)})"
    if not result.is_smooth:
        degree = f"degree {model.degree}{chosen * (result.degree_paths[0].degrees.size > 1)}"
        if law is None:
            return f"Bernstein polynomial in t / tau, of {degree}"
        return (
            f"{law}, {'adjusted by a Bernstein polynomial of' if model.degree else 'at'} {degree}"
        )
    if model.prior_size:
        extra = result.n_parameters - np.count_nonzero(~result.options.held) - 2 * len(model.strata)
        text = f"{law}, smoothly adjusted to the data ({extra:.1f} extra parameters)"
        return text + chosen * (settings.criterion in _CRITERIA)
    is_forced = settings.degrees == (0,) or 0 in result.degree_caps
    is_chosen = result.convergence.converged and not is_forced
    return f"{law}{', as the data show no need to adjust it' * is_chosen}"
