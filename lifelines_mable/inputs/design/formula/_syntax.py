"""From the text of a formula to its terms and expressions."""

import ast
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, Term

from ...._messages import TooLargeError
from .._width import MAX_COLUMNS

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
QUOTED = re.compile(rf"`([^`]*)`|{_STRING}")
_ALIAS = re.compile(r"_quoted_name_\d*_")
_SPECIAL = re.compile(
    r"(?<![\w.])(?P<call>frailty|cluster|strata)(?:(?<=frailty)\.[a-z]+)?\s*\((?P<name>[^(),]+)"
    r"|(?:^|\+)\s*\(\s*1[^()|]*\|+(?P<group>[^()]+)"
)
_TOKEN = re.compile(rf"`[^`]*`|{_STRING}|(?<![\w.])bs\s*\(|\w+\s*=(?!=)|[()]")
# Terms can be subtracted again, so a part of a formula may have more than a design has columns.
_MAX_TERMS = 2 * MAX_COLUMNS
# formulaic multiplies about so many pairs of terms in a second.
_MAX_PAIRS = 100_000


@dataclass(frozen=True, eq=False)
class Expression:
    """One factor of a formula, such as ``age`` or ``log(dose + 1)``."""

    tree: ast.expr
    #: The names in backticks, by the identifiers that stand for them in the tree.
    aliases: Mapping[str, str]
    #: What the names of its coefficients start with.
    name: str

    def text(self, node: ast.AST) -> str:
        """Return a part of the expression as its author would write it."""
        return _with_backticks(ast.unparse(node), self.aliases)

    @property
    def as_factor(self) -> str:
        """The expression as a formula must write it."""
        if isinstance(self.tree, ast.Name):
            return as_formula(self.name) or self.name
        return self.name if isinstance(self.tree, ast.Call) else f"{{{self.name}}}"


class Syntax(NamedTuple):
    """A formula, parsed. In its terms, each factor is looked up under its expression's name."""

    terms: SimpleFormula
    expressions: tuple[Expression, ...]


def parse(formula: str) -> Syntax:
    """Return the terms of a formula, an intercept first."""
    if not isinstance(formula, str):
        raise TypeError(f'formula must be text such as "age + sex", not {type(formula).__name__}.')
    return _parse(formula)


@lru_cache(128)
def has_intercept(formula: str) -> bool:
    """Tell whether a formula keeps its intercept, which `parse` puts back in any case."""
    parse(formula)
    plain = QUOTED.sub(lambda quoted: "name" if quoted[1] else quoted[0], formula)
    return any(not term.degree for term in expand(plain))


def as_formula(name: Hashable) -> str | None:
    """Return the formula that stands for one column: None unless its name is text."""
    if not isinstance(name, str) or "`" in name:
        return None
    return name if name.isidentifier() else f"`{name}`"


@lru_cache(128)
def _parse(formula: str) -> Syntax:
    # formulaic would tell similar names apart by a suffix from NumPy's global random state.
    names = dict.fromkeys(found[1] for found in QUOTED.finditer(formula) if found[1])
    alias_of = {name: f"_quoted_name_{i}_" for i, name in enumerate(names)}
    aliases = {alias: name for name, alias in alias_of.items()}
    plain = respelled(formula, alias_of)
    if special := _SPECIAL.search(plain):
        name = _with_backticks(special["name"] or special["group"], aliases).strip("` ")
        argument = (special["call"] or "frailty") + "_col" * (special["call"] != "strata")
        raise ValueError(
            f"The formula {formula!r} has a term of R's, which is an argument of fit here. Take "
            f"it out, and pass {argument}={name!r}."
        )
    try:
        # The baseline is the intercept, so levels always need a reference.
        parsed = expand(f"{plain} + 1")
    except (FormulaicError, SyntaxError) as error:
        # The error is not chained, since its traceback would show the colour codes again.
        detail = _with_backticks(re.sub(r"\x1b\[[\d;]*m", "", str(error)), aliases)
        raise ValueError(
            f"The formula {formula!r} cannot be read. Put `backticks` around names with spaces or "
            f"signs.\n{detail}"
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f'The formula {formula!r} must list covariates only, as in "age + sex".')

    expressions = {}

    def looked_up(factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            name, alias = aliases.get(factor.expr, factor.expr), "_quoted_name__"
            expression = Expression(ast.parse(alias, mode="eval").body, {alias: name}, name)
        else:
            name = _with_backticks(factor.expr, aliases)
            expression = Expression(ast.parse(factor.expr, mode="eval").body, aliases, name)
        expressions[name] = expression
        return Factor(name, eval_method="lookup")

    terms = dict.fromkeys(Term(map(looked_up, term)) for term in _by_levels(parsed))
    return Syntax(SimpleFormula(list(terms)), tuple(expressions.values()))


def _by_levels(terms: SimpleFormula) -> Iterator[list[Factor]]:
    """Yield each term's factors, with ``s(age, by=sex)`` as ``C(sex) + s(age):C(sex)``."""
    alone = {term.factors[0].expr for term in terms if len(term.factors) == 1}
    for term in terms:
        factors = []
        for factor in term.factors:
            call: Any = factor.expr.startswith("s(") and ast.parse(factor.expr, mode="eval").body
            if not (by := [each for each in getattr(call, "keywords", ()) if each.arg == "by"]):
                factors.append(factor)
                continue
            call.keywords.remove(by[0])
            name = ast.unparse(by[0].value)
            if isinstance(by[0].value, ast.Constant):
                name = name[1:-1] if name[1:-1].isidentifier() else f"Q({name})"
            texts = ast.unparse(call), name if name.startswith("C(") else f"C({name})"
            factors += [Factor(text, eval_method="python") for text in texts]
            if not any(each == name or each.startswith((texts[1], f"C({name},")) for each in alone):
                yield factors[-1:]
        yield factors


def _with_backticks(text: str, aliases: Mapping[str, str]) -> str:
    return _ALIAS.sub(lambda m: f"`{aliases[m[0]]}`" if m[0] in aliases else m[0], text)


def with_extended_splines(formula: str) -> str:
    """Return the formula with each ``bs`` continued past its range, unless it says otherwise."""
    open_calls: list[set[str]] = []
    ends = []
    for token in _TOKEN.finditer(formula):
        if token[0].endswith("("):
            open_calls.append({token[0].rstrip(" (")})
        elif token[0] == ")" and open_calls:
            words = open_calls.pop()
            bounded = "extrapolation" in words or {"lower_bound", "upper_bound"} <= words
            if "bs" in words and not bounded:
                ends.append(token.start())
        elif token[0].endswith("=") and open_calls:
            open_calls[-1].add(token[0].rstrip(" ="))
    for end in reversed(ends):
        formula = f"{formula[:end].rstrip(', ')}, extrapolation='extend'{formula[end:]}"
    return formula


def respelled(text: str, spellings: Mapping[str, str]) -> str:
    """Replace the names in backticks that have another spelling."""
    return QUOTED.sub(lambda quoted: spellings.get(quoted[1], quoted[0]), text)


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
