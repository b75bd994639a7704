"""Time, hazard or odds ratios between values of covariates: mean changes of the predictor."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import stats

from ..._messages import Note, check_size, listing, one_per_cause, warn
from ..._typing import Floats
from ...engine.model._effects import Covariates
from ...engine.solvers._information import inverse_root
from ...inputs.design._scenarios import Scenario, read_scenarios
from ...inputs.design._subgroups import few_groups
from ...inputs.table._columns import read_times
from ...inputs.table._frames import as_frame, get_column
from ...inputs.table._spelling import meant_name
from .._new_data import Subjects, read_cases, read_subjects
from .._result import Result
from ._standardization import averaging_weights

FIGURES = ["estimate", "lower", "upper", "p"]


@np.errstate(all="ignore")
def ratios(
    result: Result, df: Subjects, at: object, by: Any, times: object, label: Hashable, alpha: float
) -> tuple[pd.DataFrame, Scenario]:
    """Compare each scenario of ``at`` with the first, in each transition, subgroup and time.

    Returns the table that users get, and that first scenario.
    """
    table, notes = read_subjects(result, df), list[Note]()
    reference, *scenarios = read_scenarios(at, result.design, (), as_frame(table.df))
    mains = result.design.mains()
    if result.transitions and label is not None:
        mains = [mains[result.transitions.number(label)]]
    if not scenarios or not (mains := [m for m in mains if set(reference) & set(m[1].names)]):
        raise ValueError(
            "at must give two or more values, the reference first, to a covariate of the formula, "
            "as in at={'arm': ['control', 'drug']}."
        )
    if stratified := [name for name in reference if name in result.columns.strata]:
        raise ValueError(
            f"Each value of {listing(stratified)} has a baseline of its own, so there is no ratio "
            "between them. Give that column as by, or compare curves with predict_marginal."
        )
    points = [None] if times is None else read_times(times, result.columns.unit).tolist()
    subjects, before, _ = read_cases(result, table, None, reference, with_steps=False)
    names = by if is_list_like(by) else [by] * (by is not None)
    names = [meant_name(name, subjects.columns) for name in names]
    own = [result.transitions.labels.name] if result.transitions else []
    heads = [*own, *reference, *names, *["time"] * (times is not None), *FIGURES]
    if len(set(heads)) < len(heads):
        raise ValueError(f"The result would have a column twice: {heads}. Rename or drop one.")
    check_size(len(scenarios) * len(points) * result.scale.size, "at with times", "Choose fewer.")
    weights, terms = averaging_weights(result, subjects, notes), result.design.terms(subjects)
    groups = {name: _subgroups(get_column(subjects, name), weights) for name in names}
    groups, rows = groups or {None: ([None], weights[None])}, []
    for scenario in scenarios:
        after = read_cases(result, table, None, scenario, with_steps=False).covariates
        for name, (block, design, first), time in product(groups, mains, points):
            levels, members = groups[name]
            changes = _means(result, after, members, time) - _means(result, before, members, time)
            changes[:, :first] = changes[:, first + len(design.all_columns) :] = 0.0
            read = (set(term.variables) for each, term in terms if each == block)
            interacts = any(name in each and each & set(reference) for each in read)
            notes += [_no_interaction(reference, name)] if names and not interacts else []
            test = [_interaction(result, changes) if interacts else np.nan] * bool(names)
            for level, figures in zip(levels, _figures(result, changes, alpha), strict=True):
                where = [level if each == name else None for each in names]
                which = [*[block] * len(own), *scenario.values(), *where]
                rows.append([*which, *[time] * (times is not None), *figures, *test])
    warn(*one_per_cause(notes))
    return pd.DataFrame(rows, columns=[*heads, *["p_interaction"] * bool(names)]), reference


def _subgroups(column: pd.Series, weights: Floats) -> tuple[list[Any], Floats]:
    """Return the levels, and a line of weights for each. Many numbers are cut into thirds."""
    codes, labels = few_groups(column, keep_levels=column.dtype.kind not in "iufmM")
    members = (used := np.unique(codes[weights > 0]))[:, None] == codes
    each = zip((column[rows].unique() for rows in members), used, strict=True)
    levels = [own[0] if len(own) == 1 and k >= 0 else [*labels, "missing"][k] for own, k in each]
    return levels, members * weights


def _means(result: Result, subjects: Covariates, members: Floats, time: float | None) -> Floats:
    """Return the groups' mean columns on the model's scale. Without a time, steps are 0."""
    means = members @ subjects.at(time or 0.0) / members.sum(axis=1, keepdims=True)
    # Steps are linear in the covariates, so those of the mean are the mean of theirs.
    means = means if time is None else result.design.with_steps(Covariates(means)).at(time)
    return means / result.scale


def _figures(result: Result, changes: Floats, alpha: float) -> Floats:
    """Return the ratios with Wald's limits and test. For one coefficient they are the summary's."""
    logs, df = changes @ result.model.coef, np.full(len(changes), np.inf)
    errors = np.sqrt(((changes @ result.coef_covariance) * changes).sum(axis=1).clip(0))
    if (law := result.few_units) is not None:
        parts = changes**2 * result.coef_covariance.diagonal()
        between = np.nan_to_num(parts @ law.between / parts.sum(axis=1))
        errors, df = errors * law.scale_at(between), law.df_at(between)
        errors[(changes != 0) @ law.unsupported[: result.scale.size]] = np.inf
    p = 2 * stats.t.sf(np.nan_to_num(np.abs(logs) / errors), df)
    margins = np.outer(stats.t.isf(alpha / 2, df) * errors, [-1, 1])
    return np.c_[np.exp(logs), np.exp(logs[:, None] + margins), p]


def _interaction(result: Result, changes: Floats) -> float:
    """Test that all subgroups have the same ratio: with clusters, by Hotelling's law."""
    differences = np.round(changes[1:] - changes[0], 12)
    covariance = differences @ result.coef_covariance @ differences.T
    z = differences @ result.model.coef @ inverse_root(covariance, np.eye(len(covariance)), True)
    if result.few_units is None or not result.options.robust:
        return float(stats.chi2.sf(z @ z, z.size))
    left = result.few_units.df - z.size + 1
    return float(stats.f.sf(z @ z * left / result.few_units.df, z.size, left, scale=z.size or 1))


def _no_interaction(reference: Scenario, name: Hashable) -> Note:
    text = (
        f"The model has no interaction of {listing(reference)} with {name!r}, so it says nothing "
        f"of those subgroups' own effects. Put {next(iter(reference))} * {name} in the formula."
    )
    return Note(str(name), text)
