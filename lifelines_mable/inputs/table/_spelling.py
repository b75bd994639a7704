"""When two pieces of text are the same name or the same level."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from ..._messages import listing

# White space, and the invisible characters that exports leave around a cell.
_PADDING = re.compile(r"\A[\s\0\u200b\ufeff]+|[\s\0\u200b\ufeff]+\Z")


def tidy(text: str, form: Any = "NFC") -> str:
    """Return text without padding, in one Unicode form."""
    if _is_plain(text):
        return text.strip()
    return _PADDING.sub("", unicodedata.normalize(form, text))


def look(value: object) -> str:
    """Return what is left of a value without its type, padding and Unicode form."""
    return tidy(str(value), "NFKC")


def usual_spellings(values: Sequence[Any], counts: Sequence[int]) -> list[Any]:
    """Return one spelling for all values that look alike: the plainest, or else the commonest."""
    if all(type(value) is str for value in values) and _is_plain("".join(values)):
        looks = tidied = list(map(str.strip, values))
    else:
        looks = list(map(look, values))
        tidied = [tidy(value) if isinstance(value, str) else value for value in values]
    if len(set(looks)) == len(looks):
        return tidied
    order = sorted(range(len(looks)), key=lambda i: (tidied[i] == looks[i], counts[i]))
    best = {looks[i]: tidied[i] for i in order}
    return [best[key] for key in looks]


def near_twins(levels: Iterable[object]) -> list[list[str]]:
    """Return the groups of levels that differ only by case or a closing full stop."""
    groups = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            groups[look(level).casefold().rstrip(". ")].append(level)
    return [group for group in groups.values() if len(group) > 1]


def describe_twins(name: Hashable, twins: list[str], fitted_as: str) -> str:
    """Say that a group of `near_twins` became different levels or strata."""
    return (
        f"Column {name!r} has the levels {listing(twins)}, which differ only by case or a full "
        f"stop. They were fitted as different {fitted_as}. If they are one, spell them alike. "
        'If not, say so with `.astype("category")`.'
    )


def similar_names(name: object, names: Iterable[Hashable]) -> list[Hashable]:
    """Return the names that equal ``name`` but for case, padding and Unicode form."""
    if not isinstance(name, str):
        return []
    key = look(name).casefold()
    return [other for other in names if isinstance(other, str) and look(other).casefold() == key]


def meant_name(name: Any, names: Sequence[Hashable]) -> Any:
    """Return the one of ``names`` that ``name`` stands for, or else ``name``."""
    similar = [] if name in names else similar_names(name, names)
    return similar[0] if len(similar) == 1 else name


def _is_plain(text: str) -> bool:
    """Tell whether text has one Unicode form, and no padding but spaces."""
    return text.isascii() and text.isprintable()
