"""What an expression does with the table, as far as its text tells."""

import ast
import builtins
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
from formulaic.transforms import TRANSFORMS

from .._variables import Use
from ._syntax import Expression

#: The transforms that learn from the training table, and their arguments after the data.
STATEFUL = {
    "bs": ("df", "knots", "degree"),
    "cc": ("df", "knots"),
    "cr": ("df", "knots"),
    "cs": ("df", "knots"),
    "s": ("k",),
    "poly": ("degree",),
    "center": (),
    "scale": (),
    "standardize": (),
}
SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)

_LEVEL_MAKERS = ("C", "hashed")
_MATCHERS = ("isin", "eq", "ne")
_KNOW_OF_GAPS = ("fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num")
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.LShift, ast.RShift)
_BITWISE_UFUNCS = ("bitwise_", "invert", "left_shift", "right_shift", "gcd", "lcm")


class Analysis(NamedTuple):
    """How one expression reads its columns."""

    uses: dict[str, Use]
    #: Whether the text shows that each row's value comes from that row alone.
    by_row: bool
    #: The kinds of NumPy type that mean something else as floats. Others become floats, which
    #: cannot overflow.
    own_kinds: str


def analyse(expression: Expression, headers: Container[object]) -> Analysis:
    """Find the columns that an expression reads. A header hides a constant, but no function."""
    nodes = list(ast.walk(expression.tree))
    by_row = all(map(_is_by_row, nodes))
    own_kinds = "bi" if not by_row or any(map(_tells_integers, nodes)) else ""
    if any(isinstance(node, ast.Add | ast.USub) for node in nodes):
        own_kinds = own_kinds or "b"

    uses: dict[str, Use] = {}
    may_be_missing = set()
    for name, path in _columns(expression, (expression.tree,), headers, frozenset()):
        uses[name] = uses.get(name, Use(0)) | _use(path)
        if any(callee(node) in _KNOW_OF_GAPS for node in path):
            may_be_missing.add(name)
    for name in uses:
        uses[name] |= Use(0) if name in may_be_missing else Use.COMPLETE
        uses[name] |= Use.DISCRETE if "i" in own_kinds else Use(0)
    return Analysis(uses, by_row, own_kinds)


def callee(node: ast.AST) -> str | None:
    """Return the name of the function or method, if the node is a call."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", getattr(node.func, "attr", None))


def _columns(
    expression: Expression,
    path: tuple[ast.AST, ...],
    headers: Container[object],
    local: frozenset[str],
) -> Iterator[tuple[str, tuple[ast.AST, ...]]]:
    """Yield each mention of a column, with the nodes that lead to it."""
    node = path[-1]
    if isinstance(node, SCOPES):
        local |= {n.arg for n in ast.walk(node) if isinstance(n, ast.arg)}
        loops = (loop.target for loop in getattr(node, "generators", ()))
        local |= {n.id for target in loops for n in ast.walk(target) if isinstance(n, ast.Name)}
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            yield name, path
        case ast.Name(name) if name in expression.aliases:
            yield expression.aliases[name], path
        case ast.Name(name) if name not in local:
            if name in headers or not (name in TRANSFORMS or hasattr(builtins, name)):
                yield name, path
        case _:
            for child in ast.iter_child_nodes(node):
                if not (isinstance(child, ast.Name) and child is getattr(node, "func", None)):
                    yield from _columns(expression, (*path, child), headers, local)


def _use(path: tuple[ast.AST, ...]) -> Use:
    """Classify one mention of a column by what surrounds it."""
    *outer, _ = path
    if all(callee(node) == "I" for node in outer):
        return Use.TERM
    parent = outer[-1]
    if callee(parent) == "C" and len(outer) == 1:
        if _holds_text(parent):
            return Use.LEVELS | Use.TEXT
        numbered = any(type(getattr(node, "value", None)) is int for node in ast.walk(parent))
        return Use.LEVELS | (Use.NUMBER if numbered else Use(0))
    if isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.Add):
        if _is_text(parent.left) or _is_text(parent.right):
            return Use.TEXT
        return Use(0) if len(outer) > 1 and callee(outer[-2]) in _LEVEL_MAKERS else Use.NUMBER
    if _meets_text(outer):
        is_direct = isinstance(parent, ast.Compare) or getattr(parent, "attr", None) in _MATCHERS
        return Use.TEXT | (Use.MATCHED if is_direct else Use(0))
    scopes = [node for node in ast.walk(path[0]) if isinstance(node, SCOPES)]
    if scopes and not isinstance(parent, ast.BinOp | ast.UnaryOp | ast.Compare):
        # The cells may reach a lambda or a loop, under another name.
        has_text = any(_is_text(node) for scope in scopes for node in ast.walk(scope))
        return Use.TEXT if has_text else Use(0)
    is_passed_on = getattr(parent, "attr", None) == "apply" or callee(parent) in _LEVEL_MAKERS
    return Use(0) if is_passed_on else Use.NUMBER


def _meets_text(outer: list[ast.AST]) -> bool:
    """Tell whether a value meets text, or is asked for its text, before it meets any arithmetic."""
    for node in reversed(outer):
        if isinstance(node, ast.Compare):
            return any(map(_is_text, (node.left, *node.comparators)))
        if isinstance(node, ast.BinOp | ast.UnaryOp) or callee(node) in (*STATEFUL, "where"):
            return False
        if getattr(node, "attr", None) in ("str", "astype"):
            return True
        if isinstance(node, ast.Call) and any(map(_holds_text, node.args)):
            return True
    return False


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _holds_text(node: ast.AST) -> bool:
    """Tell whether a node has text that could be a level, as the name in ``Q("x")`` cannot."""
    if callee(node) == "Q" or isinstance(node, ast.Compare):
        return False
    parts = node.keys if isinstance(node, ast.Dict) else ast.iter_child_nodes(node)
    return _is_text(node) or any(_holds_text(part) for part in parts if part is not None)


def _is_by_row(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(name)):
            return (name in TRANSFORMS and name != "lag") or name in ("abs", "s")
        case ast.Call(ast.Attribute(ast.Name("np"), name)):
            function = getattr(np, name, None)
            return isinstance(function, np.ufunc) and function.signature is None
        case ast.Call(ast.Attribute()):
            return True  # The attribute decides.
        case ast.Attribute(ast.Name("np" | "contr")):
            return True
    opaque = (ast.Call, ast.Attribute, ast.Subscript, ast.MatMult, ast.IfExp, ast.In, ast.NotIn)
    return not isinstance(node, opaque + SCOPES)


def _tells_integers(node: ast.AST) -> bool:
    name = callee(node) or ""
    return isinstance(node, _BITWISE) or name in _LEVEL_MAKERS or name.startswith(_BITWISE_UFUNCS)
