"""The call that takes up what a check found, with all else as in the fit."""

from itertools import compress
from typing import Any, NamedTuple

from ...inputs.design._blocks import CURE, SIGMA
from .._result import Result
from ._assumptions import Finding

_ARGUMENTS = {"spread": "ancillary", "cure": "cure"}


class Call(NamedTuple):
    """A fitter with its settings, and a fit method with its arguments after the table."""

    fitter: str
    settings: dict[str, Any]
    method: str
    columns: list[Any]
    arguments: dict[str, Any]

    def __str__(self) -> str:
        settings, named = (
            [f"{name}={value!r}" for name, value in each.items()]
            for each in (self.settings, self.arguments)
        )
        arguments = ["df", *map(repr, self.columns), *named]
        return f"{self.fitter}({', '.join(settings)}).{self.method}({', '.join(arguments)})"


def next_call(result: Result, findings: list[Finding], has_spare_columns: bool) -> Call:
    """Return the call for findings of one check. Spare columns must not become covariates."""
    link, blocks = _next_model(result, findings)
    columns, main = result.columns, result.design.main
    is_implied = columns.cluster is not None or columns.is_sampled
    arguments = {
        "formula": main.as_formula() if has_spare_columns else main.formula,
        "weights_col": columns.weights,
        "weights_type": None if columns.weights_type == "auto" else columns.weights_type,
        "entry_col": columns.entered if columns.id is None else columns.entry,
        "robust": (result.options.robust and not is_implied) or None,
        "cluster_col": columns.cluster,
        "frailty_col": columns.frailty,
        "fixed_params": _held(result, link) or None,
        "strata": list(columns.strata) or None,
        "id_col": columns.id,
        "start_col": None if columns.id is None else columns.start,
        "right_truncation_col": columns.limit,
        "origin_cols": columns.origin or None,
        "growth_rate": columns.growth_rate or None,
        "unit": None if columns.unit == "D" else columns.unit,
        "resolution": None if columns.resolution == "auto" else columns.resolution,
        **blocks,
    }
    method = "fit" if columns.censoring == "interval" else f"fit_{columns.censoring}_censoring"
    positional = columns.responses[:2]
    if columns.has_stops and columns.id is not None:
        method, positional = "fit_time_varying", [columns.event]
        arguments["stop_col"] = columns.duration
    given = {name: value for name, value in arguments.items() if value is not None}
    return Call(f"MABLE{link}Fitter", _settings(result), method, positional, given)


def _settings(result: Result) -> dict[str, Any]:
    """Return the fitter's arguments, as far as another model can have them."""
    options, settings = result.options, result.options.settings
    found: dict[str, Any] = {}
    penalties = set(options.penalizer[result.design.is_effect].tolist())
    if len(penalties) == 1 and any(penalties):
        found["penalizer"] = penalties.pop()
        found |= {"l1_ratio": options.l1_ratio} if options.l1_ratio else {}
    if settings.is_linear:
        return found
    if (degrees := settings.degrees) is not None:
        found["degree"] = list(degrees) if len(degrees) > 1 else degrees[0]
    if settings.criterion != ("aic" if degrees == (0,) else "smooth"):
        found["degree_selection"] = settings.criterion
    if settings.transform is not None:
        found["time_transform"] = settings.transform.name
    return found


def _held(result: Result, link: str) -> dict[Any, float]:
    """Return ``fixed_params``. Under another link, only a main coefficient of 0 means the same."""
    options, is_same = result.options, link == result.model.link.name.upper()
    held = compress(zip(result.design.keys(""), options.start.tolist(), strict=True), options.held)
    return {
        (block, name) if block else name: value
        for (block, name), value in held
        if is_same or block == CURE or (block != SIGMA and value == 0)
    }


def _next_model(result: Result, findings: list[Finding]) -> tuple[str, dict[str, str | bool]]:
    """Return the name of the link, and the arguments ``ancillary`` and ``cure``."""
    check, link = findings[0].check, str(findings[0].name)
    designs = {"ancillary": result.design.sigma, "cure": result.design.cure}
    terms = {name: [each.as_formula()] for name, each in designs.items() if each is not None}
    if check == "link":
        terms.pop("ancillary", None)
    else:
        link = "AFT" if check == "spread" else result.model.link.name.upper()
        terms.setdefault(_ARGUMENTS[check], []).extend(f.term.formula for f in findings if f.term)
    return link, {name: _joined(formulas) for name, formulas in terms.items()}


def _joined(formulas: list[str | None]) -> str | bool:
    if None in formulas:
        # No formula can name a column whose name is not text.
        return True
    return " + ".join(each for each in formulas if each and each != "1") or "1"
