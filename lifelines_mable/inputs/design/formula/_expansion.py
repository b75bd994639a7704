"""formulaic's parser, with products and powers that stop before they outgrow the memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator

from ...._messages import TooLargeError
from .._width import MAX_COLUMNS

# Terms can be subtracted again, so a part of a formula may have more than a design has columns.
_MAX_TERMS = 2 * MAX_COLUMNS
# formulaic multiplies about so many pairs of terms in a second.
_MAX_PAIRS = 100_000


def expand(formula: str) -> Any:
    """Return formulaic's reading of a formula, or refuse one with too many terms."""
    return Formula(formula, _parser=DefaultFormulaParser(operator_resolver=_BoundedOperators()))


class _BoundedOperators(DefaultOperatorResolver):  # type: ignore[misc]
    @property
    def operators(self) -> list[Operator]:
        """The usual operators of a formula."""
        usual = super().operators
        times = partial(_product, next(each for each in usual if each.symbol == ":"))

        def bounded(operator: Operator) -> Operator:
            if operator.symbol not in (":", "*", "**", "^"):
                return operator
            is_power = operator.symbol in ("**", "^")
            return Operator(
                operator.symbol,
                arity=2,
                precedence=operator.precedence,
                associativity=operator.associativity,
                to_terms=partial(_power, operator, times)
                if is_power
                else partial(_product, operator),
            )

        return list(map(bounded, usual))


def _product(operator: Operator, left: Any, right: Any) -> Any:
    if (
        len(left) * len(right) > _MAX_PAIRS
        or len(terms := operator.to_terms(left, right)) > _MAX_TERMS
    ):
        raise TooLargeError(
            f"The formula's interactions expand to too many terms: the limit of a design is "
            f"{MAX_COLUMNS:,} columns. Use a lower power, as in (a + b + c)**2, or list the "
            "interactions that matter."
        )
    return terms


def _power(operator: Operator, times: Callable[[Any, Any], Any], base: Any, power: Any) -> Any:
    """Multiply one factor at a time. formulaic would list every ordered choice of them first."""
    exponent = str(next(iter(power)))
    if not exponent.isdecimal() or int(exponent) < 2:
        return operator.to_terms(base, power)
    terms = base
    for _ in range(int(exponent) - 1):
        before, terms = terms, times(terms, base)
        if list(map(str, before)) == list(map(str, terms)):
            break
    return terms
