"""Compiling an expression into code that calls back into its `Evaluation`."""

import ast
from copy import deepcopy
from functools import lru_cache
from types import CodeType
from typing import Any

from ._analysis import SCOPES, STATEFUL, callee
from ._syntax import Expression

#: The name under which the code expects its `Evaluation`.
EVALUATION = "_evaluation_"


@lru_cache(512)
def compiled(expression: Expression, columns: frozenset[str]) -> CodeType:
    """Return the code of an expression that reads these columns."""
    tree = _CallBacks(expression, columns).visit(deepcopy(expression.tree))
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


class _CallBacks:
    """Rewrites an expression so that its calls, parts and texts pass through `Evaluation`."""

    def __init__(self, expression: Expression, columns: frozenset[str]) -> None:
        self._expression, self._sources = expression, {*columns, *expression.aliases, "Q"}
        # In `name.str.split(" ")`, the text is no level.
        self._has_levels = ".str." not in expression.name

    def visit(self, node: Any, keeps: bool = True) -> Any:
        """Return the node, rewritten. Unless it ``keeps`` them, summaries are computed anew."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and self._has_levels:
            return _method("level", node)
        if isinstance(node, (*SCOPES, ast.JoinedStr)) or not isinstance(node, ast.AST):
            return node
        is_part = keeps and self._may_sum_up(node)
        text = self._expression.text(node) if isinstance(node, ast.expr) else ""
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            node = self._call(node, text, keeps)
        else:
            self._visit_children(node, keeps)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.Sub):
            kinds = "biu" if isinstance(node.op, ast.Pow) else "b"
            node.left = _method("as_floats", node.left, ast.Constant(kinds))
        if not is_part:
            return node
        no_arguments = ast.arguments([], [], None, [], [], None, [])
        return _method("part", ast.Constant(text), ast.Lambda(no_arguments, node))

    def _call(self, node: ast.Call, text: str, keeps: bool) -> ast.Call:
        name, args, keywords = callee(node), node.args, node.keywords
        subject = self._expression.text(args[0]) if args else ""
        if name in STATEFUL:
            # The transform's own state holds what its options made of the training table.
            args = [self.visit(arg, keeps and i == 0) for i, arg in enumerate(args)]
        elif name != "Q":
            args = [self.visit(arg, keeps) for arg in args]
            keywords = [self.visit(keyword, keeps) for keyword in keywords]
        return _method("call", *map(ast.Constant, (name, text, subject)), *args, keywords=keywords)

    def _visit_children(self, node: ast.AST, keeps: bool) -> None:
        for name, value in ast.iter_fields(node):
            if isinstance(value, list):
                setattr(node, name, [self.visit(item, keeps) for item in value])
            else:
                setattr(node, name, self.visit(value, keeps))

    def _may_sum_up(self, node: ast.AST) -> bool:
        match node:
            # The number of rows must follow the table, as in `np.zeros(len(age))`.
            case ast.Call(ast.Name("len")) | ast.Subscript(ast.Attribute(_, "shape")):
                return False
            case ast.Call() | ast.Subscript() | ast.BinOp():
                return any(getattr(part, "id", None) in self._sources for part in ast.walk(node))
        return False


def _method(name: str, *args: ast.expr, keywords: list[ast.keyword] | None = None) -> ast.Call:
    owner = ast.Name(EVALUATION, ast.Load())
    return ast.Call(ast.Attribute(owner, name, ast.Load()), list(args), keywords or [])
