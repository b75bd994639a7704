"""From each earlier stored format to the next. A step takes a fit's state, and returns another."""

import ast
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..inputs.design.formula._syntax import QUOTED, parse, respelled
from ._packing import pack

State = dict[str, Any]

_NOT_CONVERGED = "The fit did not converge, so do not rely on it. Refit to see why."
_DAY_START = (
    "This fit ended the follow-up of rows without an event at the start of their last date. Tables "
    "are now read up to that date's end, so refit before any method that takes the training table."
)
_ENTERED_TOGETHER = (
    "This fit takes a group to be in the table only if all its members survived to their entries, "
    "as entry_by='group' does. If members were recruited one by one, its curves are far off: refit."
)
_CAPPED = (
    "The baseline's degree was capped at {} by tied exact times, so it may miss a part of the "
    "shape. Refit, and the ties are fitted as intervals or as spikes."
)
_NO_CLUSTERS = (
    "This fit was stored without its clusters, so the model check takes its rows as independent, "
    "and may raise a false alarm. Refit to check it."
)


def migrated(fit: State, version: int) -> State:
    """Return the state of a fit, which was stored in this format, in today's."""
    for step in _STEPS[version - 1 :]:
        if causes := fit.get("causes"):
            fit = fit | {"causes": causes | {"fits": [*map(step, causes["fits"])]}}
        fit = step(fit)
    return fit


def _to_format_2(fit: State) -> State:
    return fit | {"result": fit["result"] | {"degree_cap": None}}


def _to_format_3(fit: State) -> State:
    result = fit["result"] | {"n_blank_rows": 0}
    labels = pack(result.pop("labels"))
    design = dict(fit["design"])
    learnt = {key: design.pop(key) for key in ("transform_state", "factor_levels")}
    if design["formula"] is not None:
        names = [variable["name"] for variable in fit["variables"]]
        learnt["transform_state"] = _states_by_call(
            design["formula"], learnt["transform_state"], names
        )
    return fit | {
        "result": result,
        "labels": labels,
        "design": design,
        "learnt": learnt,
        "variables": [_with_kind(**variable) for variable in fit["variables"]],
    }


def _states_by_call(
    formula: str, states: Mapping[str, Any], names: Collection[Any]
) -> dict[str, Any]:
    """Return the states that formulaic's evaluator learnt, each under the text of its call."""
    found = {}
    for expression in parse(formula).expressions:
        spellings: dict[str, str] = {}
        for name in (quoted[1] for quoted in QUOTED.finditer(expression.name) if quoted[1]):
            spelling = re.sub(r"\W|^(?=\d)", "_", name)
            # A spelling that was taken got a random suffix, so its state was never used again.
            if spelling == name or spelling not in (*names, *spellings.values()):
                spellings[name] = spelling
        for call in (node for node in ast.walk(expression.tree) if isinstance(node, ast.Call)):
            text = expression.text(call)
            if (key := respelled(text, spellings)) in states:
                found[text] = states[key]
    return found


def _with_kind(numeric: bool, **variable: Any) -> State:
    """Keep the types that formulas saw before format 3: floats, and levels as categories."""
    kinds = {bool: "boolean", int: "integer"}
    first = (variable["levels"] or [None])[0]
    return variable | {"kind": kinds.get(type(first), "floating") if numeric else "categorical"}


def _to_format_4(fit: State) -> State:
    result = fit["result"] | {"clusters": None}
    eta, offset = result.pop("eta"), result.pop("offset")
    main = {key: fit[key] for key in ("design", "learnt", "variables")}
    return fit | {
        "result": result,
        "blocks": {"main": main},
        "effects": {"eta": eta},
        "offset": None if offset is None else {"eta": offset},
    }


def _to_format_5(fit: State) -> State:
    result = dict(fit["result"])
    result["degree_caps"] = (result.pop("degree_cap"),)
    baseline = {key: fit[key] for key in ("transform", "model", "path")}
    plain = dict.fromkeys(("paths", "strata", "stratum"))
    return fit | plain | {"result": result, "baselines": [baseline]}


def _to_format_6(fit: State) -> State:
    return fit | {"windows": None}


def _to_format_7(fit: State) -> State:
    result = dict(fit["result"])
    baselines = [each | {"prior": None} for each in fit["baselines"]]
    only = {"weight": 1.0, "baselines": baselines, "covariance": result.pop("covariance")}
    paths = [each["path"] for each in baselines]
    return fit | {"result": result, "candidates": [only], "degree_paths": paths}


def _to_format_8(fit: State) -> State:
    """Warn if a later reading of the training table would differ from the fit's."""
    columns, is_open = fit["columns"], np.isinf(fit["observations"]["upper"])
    is_misread = columns.get("dated") and columns["censoring"] == "interval" and is_open.any()
    return fit | {"trends": None, "term_check": None, "notes": [_DAY_START] * bool(is_misread)}


def _to_format_9(fit: State) -> State:
    """Change nothing. Format 9 has the same keys, but earlier releases would misread its fits.

    Those may have a spread or a cure fraction together with strata or episodes.
    """
    return fit


def _to_format_10(fit: State) -> State:
    return fit | {"groups": None, "covariates": None}


def _to_format_11(fit: State) -> State:
    return fit | {"causes": None}


def _to_format_12(fit: State) -> State:
    """Add the warnings that the fit still shows to be due."""
    has_lost_clusters = fit["columns"]["cluster"] is not None and fit["result"]["clusters"] is None
    notes = fit.get("notes", []) + [_NOT_CONVERGED] * (not fit["convergence"]["converged"])
    return fit | {
        "result": fit["result"] | {"warnings": (*notes, *[_NO_CLUSTERS] * has_lost_clusters)}
    }


def _to_format_13(fit: State) -> State:
    """Keep exact times as instants, every label as a cause, and fractional counts as counts."""
    columns = fit["columns"] | {"censored": ()}
    columns["unit"] = columns.get("unit") and re.sub(r"M[Ss]\s*$", "ms", columns["unit"])
    columns["unit"] = columns["unit"] and re.sub(r"(?<![A-Za-z])m\s*$", "min", columns["unit"])
    if (fit["observations"]["weights"] % 1).any() and not fit["options"]["robust"]:
        columns["weights_type"] = "counts"
    return fit | {"columns": columns, "grid": None, "recorded": None}


def _to_format_14(fit: State) -> State:
    """Drop what made refits imitate a release. The change-point rule is Guan's alone."""
    settings = {k: v for k, v in fit["settings"].items() if k not in ("frozen", "undersmooths")}
    if settings["criterion"] == "change_point" and fit["requested_transform"] != "linear":
        settings["criterion"] = "aic"
    columns = {key: value for key, value in fit["columns"].items() if key != "outlasts_date"}
    return fit | {"settings": settings, "columns": columns}


def _to_format_15(fit: State) -> State:
    """Keep the maximum, normal limits, and groups whose members enter together."""
    is_late = fit["groups"] is not None and bool(fit["observations"]["entry"].any())
    notes = (*fit["result"].get("warnings", ()), *[_ENTERED_TOGETHER] * is_late)
    return fit | {
        "result": fit["result"] | {"bias_step": 0.0, "warnings": notes},
        "columns": fit["columns"] | {"entry_by": "group" if is_late else "member"},
        "groups": fit["groups"] and fit["groups"] | {"enter_together": is_late},
        "few_units": None,
        "short_follow_up": [],
    }


def _to_format_16(fit: State) -> State:
    """State competing risks as transitions, which all leave the first state."""
    if (causes := fit["causes"]) is None:
        return fit
    ends = np.array([fit["observations"][bound] for bound in ("lower", "upper")])
    return fit | {"causes": causes | {"follows": (-1,) * len(causes["fits"]), "ends": ends}}


def _to_format_17(fit: State) -> State:
    """State shared trends as steps. No ridge was estimated, and ties could cap the degree."""
    result, zeros = dict(fit["result"]), np.zeros(fit["result"]["scale"].size)
    caps = [cap for cap in result.pop("degree_caps", ()) if cap is not None]
    result["warnings"] = (*result["warnings"], *map(_CAPPED.format, sorted(caps)[:1]))
    # Its refits must keep the capped degree, or they would outdo the fit.
    settings = fit["settings"] | ({"degrees": (min(caps),)} if caps else {})
    blocks = {key: design | {"steps": []} for key, design in fit["blocks"].items()}
    blocks["main"]["steps"] = [fit["trends"] | {"kind": "trend"}] if fit.get("trends") else []
    return fit | {
        "result": result | {"coef_df": zeros + 1, "term_statistics": np.empty((0, 3))},
        "options": fit["options"] | {"ridge": zeros, "shrunk": zeros.astype(int)},
        "settings": {key: value for key, value in settings.items() if key != "step"},
        "blocks": blocks,
        "time_check": None,
    }


def _to_format_18(fit: State) -> State:
    """No subject's arm was kept, so the numbers at risk can follow the strata alone."""
    return fit | {"factors": None}


_STEPS = (
    *(_to_format_2, _to_format_3, _to_format_4, _to_format_5),
    *(_to_format_6, _to_format_7, _to_format_8, _to_format_9, _to_format_10),
    *(_to_format_11, _to_format_12, _to_format_13, _to_format_14, _to_format_15),
    *(_to_format_16, _to_format_17, _to_format_18),
)
