"""The curves of a typical subject as some covariates vary, in each stratum."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from .._messages import MissingColumnError, bounded_list, listing
from ..inference._new_data import typical_subjects
from ..inference._result import Result
from ..inference.predictions._questions import Question
from ..inputs.design._scenarios import describe
from ..inputs.design._strata import describe_strata
from ..inputs.table._alignment import by_label
from ..inputs.table._columns import to_pandas
from ..inputs.table._spelling import meant_name
from ._axes import MAX_CURVES, as_text, dashes, new_panels
from ._curves import plot_curves
from ._effects import as_list
from ._time_axis import Span

# More would make a figure too tall to read.
_MAX_PANELS = 24
_BASELINE: dict[str, Any] = {"ls": ":", "color": "k"}
_COLOURS, _DASHES = {"color", "c", "colormap", "style"}, {"linestyle", "ls", "style"}


class Varied(NamedTuple):
    """Copies of a typical subject with other values, that subject, and its stratum's label."""

    subjects: pd.DataFrame
    typical: pd.DataFrame
    stratum: str = ""


def varied_by_stratum(result: Result, covariates: object, values: object) -> list[Varied]:
    """Return the subjects of each stratum, or one group if the values choose the strata."""
    typical, given = typical_subjects(result), as_list(covariates)
    if isinstance(values := to_pandas(values), pd.DataFrame):
        values = (row for _, row in values.astype(object).iterrows())
    values = bounded_list("values", values, MAX_CURVES)
    labels = pd.Index(given, tupleize_cols=False)
    rows = [as_list(by_label(row, labels, "values")) for row in values]
    names = [meant_name(name, typical.columns) for name in given]
    if unknown := [name for name in names if name not in typical.columns]:
        known = listing(typical.columns) or "none"
        raise MissingColumnError(f"The fit has no covariate {listing(unknown)}. It has {known}.")
    if not rows or any(len(row) != len(names) for row in rows):
        raise ValueError(f"Each entry of values needs one value for each of {listing(names)}.")

    def varied(typical: pd.DataFrame) -> pd.DataFrame:
        labels = [describe(dict(zip(names, row, strict=True))) for row in rows]
        subjects = typical.iloc[[0] * len(rows)].set_axis(labels)
        for name, column in zip(names, zip(*rows, strict=True), strict=True):
            subjects[name] = list(column)
        return subjects

    if result.strata is None:
        return [Varied(varied(typical), typical)]
    if set(result.strata.names) <= set(names):
        # No one stratum has the baseline of all these curves.
        return [Varied(varied(typical), typical[:0])]
    if set(result.strata.names) & set(names):
        raise ValueError(
            f"covariates must name all of the strata {listing(result.strata.names)}, or none."
        )
    copies = (typical.iloc[[i]].set_axis(["baseline"]) for i in range(len(typical)))
    labels = describe_strata(result.strata)
    return [Varied(varied(each), each, label) for each, label in zip(copies, labels, strict=True)]


def plot_partial_effects(
    result: Result,
    quantity: str,
    groups: list[Varied],
    span: Span,
    with_baseline: bool,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes | list[Axes]:
    """Draw the groups on one axes or, if there are several and no ``ax``, on a panel each."""

    def draw(group: Varied, ax: Axes | None, number: int | None = None) -> Axes:
        own, baseline, prefix = style, _BASELINE, ""
        if number is not None:
            # On shared axes a value keeps its colour, and a stratum has its own dashes.
            colours = [f"C{i}" for i in range(len(group.subjects))]
            own = {} if _COLOURS & style.keys() else {"color": colours}
            own |= style if _DASHES & style.keys() else {"ls": dashes(number), **style}
            baseline, prefix = {"ls": dashes(number), "color": "k", "lw": 1}, f"{group.stratum}, "
        subjects, typical = (df.set_axis([f"{prefix}{i}" for i in df.index]) for df in group[:2])
        asked = [Question(quantity, span.times)]
        ax = plot_curves(result, asked, subjects, span, None, ax, own)
        if with_baseline and len(typical):
            shared = {
                key: style[key]
                for key in ("xlabel", "ylabel", "legend", "secondary_y")
                if key in style
            }
            plot_curves(result, asked, typical, span, None, ax, baseline | shared)
        return ax

    if len(groups) == 1:
        return draw(groups[0], ax)
    if ax is not None:
        for number, group in enumerate(groups):
            draw(group, ax, number)
        return ax
    if len(groups) > _MAX_PANELS:
        raise ValueError(
            f"{len(groups)} strata are too many for a panel each. Choose some by naming "
            f"{listing(result.columns.strata)} in covariates."
        )
    panels = new_panels(len(groups))
    for group, panel in zip(groups, panels, strict=True):
        draw(group, panel).set_title(as_text(group.stratum))
    return panels
