"""Time, hazard or odds ratios between values of covariates: the mean change in the link's predictor."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import stats

from ..._messages import Note, check_size, listing, one_per_cause, warn
from ..._typing import Floats, Ints
from ...engine.model._effects import Covariates
from ...engine.solvers._information import inverse_root
from ...inputs.design._scenarios import Scenario, read_scenarios
from ...inputs.design._subgroups import few_groups, rows_in
from ...inputs.table._columns import read_times
from ...inputs.table._frames import as_frame, get_column
from ...inputs.table._spelling import meant_name
from .._new_data import Cases, Subjects, read_cases, read_subjects
from .._result import Result
from ._mixture import Mixture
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
    points = None if times is None else read_times(times, result.columns.unit)
    first = read_cases(result, table, None, reference, with_steps=False)
    weights = averaging_weights(result, first.df, notes)
    subjects = (
        read_cases(result, table, None, {}, with_steps=False).df if by is not None else first.df
    )
    names = [
        meant_name(n, subjects.columns)
        for n in (by if is_list_like(by) else [by] * (by is not None))
    ]
    own = [result.transitions.labels.name] if result.transitions else []
    heads = [*own, *reference, *names, *["time"] * (times is not None), *FIGURES]
    if len(set(heads)) < len(heads):
        raise ValueError(
            f"The result would have a column twice, among {heads}. Rename it or leave it out."
        )
    groups = {name: _subgroups(get_column(subjects, name), weights) for name in names}
    groups = groups or {None: [(None, np.flatnonzero(weights))]}
    size = len(scenarios) * sum(map(len, groups.values())) * np.size(points) * result.scale.size
    check_size(size, "This many values, subgroups and times", "Choose fewer.")
    before = {name: _means(result, first, weights, each, points) for name, each in groups.items()}
    terms, rows = result.design.terms(subjects) if names else [], []
    for scenario in scenarios:
        cases = read_cases(result, table, None, scenario, with_steps=False)
        for name, (block, design, start) in product(groups, mains):
            changes = _means(result, cases, weights, groups[name], points) - before[name]
            changes[..., :start] = changes[..., start + len(design.all_columns) :] = 0.0
            figures = _figures(result, changes, alpha)
            read = (set(term.variables) for b, term in terms if b == block)
            if names and any(name in each and each & set(reference) for each in read):
                figures["p_interaction"] = np.array(
                    [_interaction(result, each) for each in changes]
                )[:, None]
            elif names:
                notes.append(_no_interaction(reference, name))
                figures["p_interaction"] = np.array(np.nan)
            for (i, (level, _)), t in product(enumerate(groups[name]), range(len(changes))):
                which = (
                    dict.fromkeys(own, block)
                    | scenario
                    | dict.fromkeys(names)
                    | ({name: level} if names else {})
                )
                which |= {} if points is None else {"time": points[t]}
                rows.append(
                    which
                    | {k: np.broadcast_to(v, changes.shape[:2])[t, i] for k, v in figures.items()}
                )
    warn(*one_per_cause(notes))
    return pd.DataFrame(rows, columns=[*heads, *["p_interaction"] * bool(names)]), reference


def _subgroups(column: pd.Series, weights: Floats) -> list[tuple[Any, Ints]]:
    """Return each level with its rows. Many numbers are cut into thirds."""
    codes, labels = few_groups(column, keep_levels=column.dtype.kind not in "iufmM")
    found = rows_in(np.where(codes < 0, len(labels), codes), [*labels, "missing"], weights).items()
    return [
        (column.iloc[rows[0]] if column.iloc[rows].nunique() == 1 else label, rows)
        for label, rows in found
    ]


def _means(
    result: Result,
    cases: Cases,
    weights: Floats,
    groups: list[tuple[Any, Ints]],
    times: Floats | None,
) -> Floats:
    """Return the groups' mean columns on the model's scale, by time. Without times, steps are 0."""
    subjects, found = cases.covariates, []
    for time in [0.0] if times is None else times:
        matrix = subjects.at(time)
        means = np.array([np.average(matrix[rows], 0, weights[rows]) for _, rows in groups])
        # Steps are linear in the covariates, so those of the mean are the mean of theirs.
        found.append(
            means if times is None else result.design.with_steps(Covariates(means)).at(time)
        )
    return np.reshape(found, (-1, len(groups), result.scale.size)) / result.scale


def _figures(result: Result, changes: Floats, alpha: float) -> dict[str, Floats]:
    """Return the ratios with their Wald limits, which for one coefficient are the summary's."""
    logs, law, df = changes @ result.model.coef, result.few_units, None
    errors = np.sqrt(
        ((changes @ result.coef_covariance) * changes).sum(axis=-1, keepdims=True).clip(0)
    )
    if law is not None:
        parts = changes**2 * result.coef_covariance.diagonal()
        between = np.nan_to_num(parts @ law.between / parts.sum(axis=-1))[..., None]
        is_open = (changes != 0) @ law.unsupported[: result.scale.size]
        errors, df = (
            np.where(is_open[..., None], np.inf, errors * law.scale_at(between)),
            law.df_at(between),
        )
    mixture = Mixture(np.ones(1), logs[..., None], errors, df)
    return dict(
        zip(FIGURES, [*np.exp([logs, *mixture.limits(alpha)]), mixture.p_value()], strict=True)
    )


def _interaction(result: Result, changes: Floats) -> float:
    """Test that all subgroups have the same ratio."""
    differences = np.round(changes[1:] - changes[0], 12)
    covariance = differences @ result.coef_covariance @ differences.T
    z = differences @ result.model.coef @ inverse_root(covariance, np.eye(len(covariance)), True)
    if result.few_units is None or not result.options.robust:
        return float(stats.chi2.sf(z @ z, z.size))
    left = result.few_units.df - z.size + 1
    return float(stats.f.sf(z @ z * left / result.few_units.df, z.size, left, scale=z.size or 1))


def _no_interaction(reference: Scenario, name: Hashable) -> Note:
    term = f"{next(iter(reference))} * {name}"
    text = (
        f"The model has no interaction of {listing(reference)} with {name!r}, so it assumes that "
        f"those subgroups share one effect, and says nothing of their own. Put {term} in the formula."
    )
    return Note(term, text)
