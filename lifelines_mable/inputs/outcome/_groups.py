"""Reading the groups that share a random intercept, and refusing those that cannot show one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._typing import Floats, Ints
from ...engine.likelihood._groups import Groups
from ...engine.likelihood._observations import Observations
from ...engine.solvers._strata import MAX_JOINT_STRATA
from ..table._columns import read_ids
from ..table._frames import get_column
from ._roles import OutcomeColumns

# With fewer rows beyond the first of each group, the data say little about the intercept.
_FEW_MATES = 15
# Rows are a subject's consecutive episodes if more than this share start where a mate ends, and
# there are at least so many. On a grid of visits, far fewer do so by chance.
_CHAINED, _LEAST_CHAINED = 2 / 3, 5


class LabelledGroups(NamedTuple):
    """The groups of a table."""

    labels: pd.Index
    #: Each subject's place among the labels.
    codes: Ints
    #: How often each group counts.
    weights: Floats
    #: Whether a group is seen only if all its members survive to their entries.
    enter_together: bool

    @property
    def numbered(self) -> Groups:
        """The groups as the engine takes them."""
        return Groups(self.codes, self.weights, self.enter_together)

    def sizes(self, observations: Observations, columns: OutcomeColumns) -> Floats:
        """Return each group's number of members. Only a count stands for several."""
        weights = observations.weights
        if not columns.reads_counts(observations):
            return np.bincount(self.codes, weights > 0).astype(float)
        return np.bincount(self.codes, weights) / np.where(self.weights > 0, self.weights, 1.0)


def read_groups(
    df: pd.DataFrame, columns: OutcomeColumns, observations: Observations
) -> LabelledGroups:
    """Read the groups of a table with a row for each subject.

    A count stands for equal members of one group. Any other weight says how often the whole group
    counts, because members that were sampled less often do not tell less about their group.
    """
    codes, labels = read_ids(get_column(df, columns.frailty), sort=True)
    together = columns.entry_by == "group"
    if columns.reads_counts(observations):
        return LabelledGroups(labels, codes, np.ones(len(labels)), together)
    totals, squares = (np.bincount(codes, observations.weights**power) for power in (1, 2))
    return LabelledGroups(labels, codes, squares / np.where(totals > 0, totals, 1.0), together)


def require_informative_groups(
    groups: LabelledGroups, observations: Observations, columns: OutcomeColumns
) -> None:
    """Refuse groups from which the intercept's standard deviation cannot be estimated."""
    sizes, name = groups.sizes(observations, columns), columns.frailty
    if np.count_nonzero(sizes) < 2:
        raise ValueError(
            f"Column {name!r} holds a single group, and a random intercept needs many: one group's "
            "intercept is part of the baseline. Leave frailty_col out."
        )
    if sizes.max() < 2:
        unit = "row" if columns.id is None else "subject"
        raise ValueError(
            f"Every group in column {name!r} has one {unit}, so differences between groups cannot "
            "be told from the shape of the baseline. Name a column whose labels repeat, or leave "
            "frailty_col out."
        )


def require_whole_groups(groups: LabelledGroups, clusters: Ints, columns: OutcomeColumns) -> None:
    """Refuse clusters that cut through a group, which makes them dependent."""
    if (split := _count_distinct(groups.codes, clusters) > 1).any():
        raise ValueError(
            f"The groups {listing(groups.labels[split], split.sum())} of {columns.frailty!r} lie "
            f"in several clusters of {columns.cluster!r}. Clusters must be independent, so each "
            "must hold whole groups. If labels are reused between clusters, make them unique. "
            "Otherwise leave cluster_col out."
        )


def require_groups_in_strata(groups: LabelledGroups, strata: Ints, columns: OutcomeColumns) -> None:
    """Refuse too many strata, and strata whose baselines would absorb every intercept."""
    counts, names = _count_distinct(strata, groups.codes), listing(columns.strata)
    if counts.size > MAX_JOINT_STRATA:
        raise ValueError(
            f"strata={names} makes {counts.size} strata, and with frailty_col the limit is "
            f"{MAX_JOINT_STRATA}, because all their baselines are then fitted at once. Merge "
            "strata, or use cluster_col."
        )
    if counts.max() < 2:
        raise ValueError(
            f"Each stratum of {names} holds a single group of {columns.frailty!r}, so its baseline "
            "already holds that group's intercept. Leave strata or frailty_col out."
        )


def require_simultaneous_members(
    groups: LabelledGroups, observations: Observations, columns: OutcomeColumns
) -> None:
    """Refuse rows that continue each other, if they are said to enter together."""
    if not groups.enter_together:
        return
    order = np.lexsort((observations.entry, groups.codes))
    before, after = order[:-1], order[1:]
    are_mates = groups.codes[before] == groups.codes[after]
    entry = observations.entry[after]
    continues = are_mates & (entry > 0) & np.isclose(entry, observations.last_seen[before], atol=0)
    if continues.sum() >= _LEAST_CHAINED and continues.sum() > _CHAINED * are_mates.sum():
        raise ValueError(
            f"Within the groups of {columns.frailty!r}, {columns.entered!r} mostly starts a row "
            "where another one ends. With entry_by='group', a group is seen only if all its "
            "members survive to their entries, which does not describe such rows. For recurrent "
            "events, leave entry_by out."
        )


def group_warnings(
    groups: LabelledGroups, observations: Observations, columns: OutcomeColumns
) -> Iterator[str]:
    """Yield what to warn of in groups that can be fitted."""
    sizes, weights = groups.sizes(observations, columns), observations.weights
    count, name = np.count_nonzero(sizes), columns.frailty
    if (mates := sizes.sum() - count) < _FEW_MATES:
        yield (
            f"Only {mates:g} rows share their group in {name!r} with an earlier row. The random "
            "intercept's sd then rests mostly on the baseline's shape. Do not rely on it: "
            "use cluster_col in place of frailty_col."
        )
    differs = (weights > 0) & ~np.isclose(weights, groups.weights[groups.codes], atol=0)
    if not columns.reads_counts(observations) and differs.any():
        uneven = groups.labels[np.unique(groups.codes[differs])]
        yield (
            f"The weights in {columns.weights!r} differ within the groups "
            f"{listing(uneven, len(uneven))} of {name!r}. Each group counts by its members' "
            "weights, which are then scaled to its effective size. In small groups that biases "
            "the random intercept's sd. Give each group one weight, or use cluster_col."
        )


def _count_distinct(owners: Ints, values: Ints) -> Ints:
    """Return how many different values each owner has."""
    base = values.max() + 1
    return np.bincount(np.unique(owners * base + values) // base)
