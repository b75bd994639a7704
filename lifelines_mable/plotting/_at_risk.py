"""The table below a plot that counts the subjects still under observation.

lifelines' own table needs event times, and draws on pyplot's current figure.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from .._typing import Floats
from ..engine.likelihood._observations import Observations
from ..inputs.outcome._roles import OutcomeColumns
from ._axes import as_text

_ID = "at-risk counts"
# More groups than this would leave no room for the plot.
_MAX_GROUPS = 10
# These distances are in units of the font's size: down to the first row, and between rows.
_TOP, _LEADING = 5.2, 1.25


def require_countable(columns: OutcomeColumns) -> None:
    """Refuse rows that were not followed from a known origin."""
    if columns.windows:
        raise ValueError(
            f"at_risk_counts cannot be combined with {columns.windows[0]}: it is unknown how many "
            "subjects were under observation at each time. Leave at_risk_counts out."
        )


def draw_at_risk_counts(
    ax: Axes, groups: Mapping[str, Observations], columns: OutcomeColumns
) -> None:
    """Count each group at the ticks of the time axis, in place of any earlier table.

    One group also gets its numbers of censored subjects and of events so far.
    """
    if len(groups) > _MAX_GROUPS:
        raise ValueError(
            f"at_risk_counts has room for {_MAX_GROUPS} groups, not {len(groups)}. Leave it out, "
            "and count fewer groups with add_at_risk_counts(df, ..., by=...)."
        )
    first, last = sorted(ax.get_xlim())
    ticks = np.array([tick for tick in ax.get_xticks() if max(first, 0) <= tick <= last])
    counts = {label: _counts(each, columns, ticks) for label, each in groups.items()}
    is_exact = all(((g.lower == g.upper) | np.isinf(g.upper)).all() for g in groups.values())
    title = "At risk" if is_exact else "Under observation"
    rows: list[tuple[str, Any]] = [(title, ()), *((as_text(k), v[0]) for k, v in counts.items())]
    if len(counts) == 1:
        names = title, "Censored", "Events" if is_exact else "Events found"
        rows = list(zip(names, *counts.values(), strict=True))

    for earlier in [text for text in ax.texts if text.get_gid() == _ID]:
        earlier.remove()
    size = 0.9 * rcParams["font.size"]
    style = {"textcoords": "offset points", "va": "baseline", "size": size, "gid": _ID}
    widest = max((len(f"{value:,.0f}") for _, values in rows for value in values), default=0)
    for i, (label, values) in enumerate(rows):
        down, left = -size * (_TOP + _LEADING * i), -size * (0.8 + 0.35 * widest)
        ax.annotate(label, (0, 0), (left, down), "axes fraction", ha="right", **style)
        for tick, value in zip(ticks, values, strict=False):
            place = ("data", "axes fraction")
            ax.annotate(f"{value:,.0f}", (tick, 0), (0, down), place, ha="center", **style)
    # The numbers belong to these ticks, which a new layout would otherwise choose afresh.
    ax.set_xticks(ticks)
    figure: Any = ax.figure.figure
    if figure.get_layout_engine() is None or figure.get_layout_engine().adjust_compatible:
        figure.tight_layout()


def _counts(observations: Observations, columns: OutcomeColumns, times: Floats) -> Floats:
    """Count those who are followed beyond each time, were censored by it, or had an event found."""
    subjects, has_event = columns.subjects_in(observations), np.isfinite(observations.upper)
    has_left = observations.last_seen <= times[:, None]
    followed = (observations.entry <= times[:, None]) & ~has_left
    return np.array([followed, has_left & ~has_event, has_left & has_event]) @ subjects
