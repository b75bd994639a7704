"""When two pieces of text are the same name or the same level."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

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


def folded(value: object) -> str:
    """Return the `look` of a value without its case and any closing full stop."""
    text = look(value).casefold()
    return text.rstrip(". ") or text


def usual_spellings(values: Sequence[Any], counts: Sequence[int], fold: bool) -> list[Any]:
    """Return one spelling for all values that look alike, or that are alike once `folded`.

    Where folding would leave a single level, as of the genotypes AA, Aa and aa, case has a meaning.
    """
    if all(type(value) is str for value in values) and _is_plain("".join(values)):
        looks = tidied = list(map(str.strip, values))
    else:
        looks = list(map(look, values))
        tidied = [tidy(value) if isinstance(value, str) else value for value in values]
    keys = list(map(folded, looks)) if fold else looks
    keys = keys if len({*keys} - {""}) > 1 else looks
    if len(set(keys)) == len(keys):
        return tidied
    # The plainest wins, and then the commonest. The order of the rows must not decide.
    order = sorted(range(len(keys)), key=lambda i: (tidied[i] != looks[i], -counts[i], looks[i]))
    best = {keys[i]: tidied[i] for i in reversed(order)}
    return [best[key] for key in keys]


def positions(values: Sequence[Any], known: Sequence[Any], fold: bool = True) -> list[int]:
    """Return the place of each value among the ``known`` in any spelling, or else -1."""
    exact = {value: i for i, value in enumerate(known)}
    found = [exact.get(value, -1) for value in values]
    for key in (look, folded)[: 1 + fold]:
        if -1 in found:
            places: dict[str, int] = {}
            for i, spelling in enumerate(map(key, known)):
                places[spelling] = -1 if spelling in places else i
            pairs = zip(values, found, strict=True)
            found = [i if i >= 0 else places.get(key(value), -1) for value, i in pairs]
    return found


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
