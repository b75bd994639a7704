"""How the baseline was chosen."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._axes import as_text, or_current


def plot_degree_path(path: pd.DataFrame, criterion: str, chosen: int, ax: Axes | None) -> Axes:
    """Draw the log-likelihood, and the criterion on a second scale."""
    ax = or_current(ax)
    second, label = ax.twinx(), criterion.replace("_", " ")
    handles = [
        *ax.plot(path["log_likelihood"], "o-", color="C0", markersize=4, label="log-likelihood"),
        *second.plot(path[criterion], "s--", color="C1", markersize=4, label=label),
        ax.axvline(chosen, color="k", linestyle=":", label=f"chosen: degree {chosen}"),
    ]
    if len(failed := path.loc[~path["converged"], "log_likelihood"]):
        handles += ax.plot(failed, "x", color="C3", markersize=9, label="not converged")
    ax.set(xlabel="degree", ylabel="log-likelihood")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    second.set_ylabel(label)
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=len(handles),
        frameon=False,
        columnspacing=1,
    )
    return ax


def plot_choices(paths: dict[str, pd.DataFrame], ax: Axes | None) -> Axes:
    """Draw a line for each of several baselines, with the weights of its families added up."""
    lines = []
    for name, path in paths.items():
        path = path if "s" in path else path.assign(s=0.0, weight=1.0)
        line = path.groupby("s", as_index=False)["weight"].sum()
        is_chosen = line["s"] == path["s"].iloc[path["weight"].argmax()]
        lines.append(line.assign(time_transform=as_text(name), chosen=is_chosen))
    return plot_candidates(pd.concat(lines), ax)


def plot_candidates(path: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw the weight of each candidate of a smooth fit, and ring the chosen one."""
    ax, sizes = or_current(ax), np.unique(path["s"])
    places, weights = np.searchsorted(sizes, path["s"]), path["weight"].to_numpy()
    for family in np.unique(path["time_transform"]):
        rows = path["time_transform"].to_numpy() == family
        ax.plot(places[rows], weights[rows], "o-", markersize=4, label=family)
    best = path["chosen"].to_numpy() if "chosen" in path else weights.argmax()
    ax.plot(places[best], weights[best], "ko", mfc="none", markersize=11, label="chosen")
    ax.set_xticks(range(sizes.size), [f"{size:g}" if size else "0\n(parametric)" for size in sizes])
    ax.set(xlabel="flexibility of the baseline, s", ylabel="weight in the limits")
    ax.legend()
    return ax
