"""Autograd's derivatives of an elementwise function, traced once and replayed on arrays.

Tracing costs ten times the arithmetic on a few hundred rows, and repeats shared terms.

Autograd's own operators number nested traces with one counter for the process, so traces in two
threads corrupt each other. These traces have fixed levels, and leave that counter alone.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from autograd.builtins import tuple as traced_tuple
from autograd.core import VJPNode, backward_pass
from autograd.extend import VSpace
from autograd.tracer import Node, new_box, toposort

from ..._typing import Floats

Elementwise = Callable[..., Floats]

# A trace has a higher level than those that it runs inside.
_TAPE, _OUTER, _INNER = range(3)


class SecondOrder:
    """The value, gradient and Hessian of ``function`` in its first ``n_inputs`` arguments.

    The function may not branch on the values of its arguments.
    """

    def __init__(self, function: Elementwise, n_arguments: int, n_inputs: int) -> None:
        self._n_inputs = n_inputs
        self._pairs = list(combinations_with_replacement(range(n_inputs), 2))
        first = [_partial(function, i, _INNER) for i in range(n_inputs)]
        outputs = [function, *first, *(_partial(first[i], j, _OUTER) for i, j in self._pairs)]
        self._tape = _Tape(lambda args: traced_tuple([f(*args) for f in outputs]), n_arguments)

    def __call__(self, *arguments: Floats | float) -> tuple[Floats, Floats, Floats]:
        value, *slopes = self._tape.replay(arguments)
        gradient = np.empty((self._n_inputs, *value.shape))
        hessian = np.empty((self._n_inputs, *gradient.shape))
        for i in range(self._n_inputs):
            gradient[i] = slopes[i]
        for (i, j), bend in zip(self._pairs, slopes[self._n_inputs :], strict=True):
            hessian[i, j] = hessian[j, i] = bend
        return value, gradient, hessian


def _partial(function: Elementwise, position: int, level: int) -> Elementwise:
    def slope(*arguments: Floats) -> Floats:
        traced = new_box(arguments[position], level, VJPNode.new_root())
        # The last term keeps the result in this trace if the function ignores the argument.
        value = function(*arguments[:position], traced, *arguments[position + 1 :]) + 0.0 * traced
        return backward_pass(1.0, value._node)

    return slope


class _Call(Node):
    """One call of a primitive. Each operand is a constant or an earlier call."""

    def __init__(
        self,
        value: object,
        fun: Any,
        args: Sequence[object],
        kwargs: dict[str, object],
        parent_argnums: Sequence[int],
        parents: Sequence["_Call"],
    ) -> None:
        assert not kwargs, "elementwise primitives take no options"
        self.parents = parents
        traced = dict(zip(parent_argnums, parents, strict=True))
        self.function, self.operands = fun.fun, [traced.get(*item) for item in enumerate(args)]
        if isinstance(args[0], VSpace):
            # Autograd sums gradients in place, which would overwrite a shared term.
            self.function, self.operands = np.add, self.operands[1:]

    def initialize_root(self) -> None:
        self.parents = []


class _Tape:
    """The distinct calls that a function of a tuple makes, in order."""

    def __init__(self, function: Callable[[Any], Any], n_arguments: int) -> None:
        root = _Call.new_root()
        end = function(new_box(tuple(np.arange(1.0, n_arguments + 1)), _TAPE, root))._node
        self._slots: list[Any] = [None]
        self._steps: dict[tuple[Callable[..., Any], tuple[int, ...]], int] = {}
        slot_of: dict[object, int] = {root: 0}

        def slot(operand: object) -> int:
            if isinstance(operand, _Call):
                return slot_of[operand]
            if (key := repr(operand)) not in slot_of:
                slot_of[key] = self._reserve(operand)
            return slot_of[key]

        for call in list(toposort(end))[-2::-1]:
            slot_of[call] = self._simplified(call.function, *map(slot, call.operands))
        # Dropping an array after its last use frees its place in the processor's cache.
        last_use = {slot: result for (_, slots), result in self._steps.items() for slot in slots}
        self._spent = {
            result: [slot for slot in slots if last_use[slot] == result]
            for (_, slots), result in self._steps.items()
        }

    def _simplified(self, function: Callable[..., Any], *slots: int) -> int:
        """Record a call. A negative slot stands for minus its value, which saves computing that.

        Nearly half of autograd's calls only change a sign, add 0 or multiply by 1.
        """
        if function is np.negative:
            return -slots[0]
        if function is np.subtract:
            return self._simplified(np.add, slots[0], -slots[1])
        if function not in (np.add, np.multiply):
            return self._recorded(function, *slots)
        first, second = sorted(slots, key=abs)
        signs = int(np.sign(first)), int(np.sign(second))
        for known, other in ((first, second), (second, first)):
            if (constant := self._slots[abs(known)]) == 0:
                return other if function is np.add else known
            if constant == 1 and function is np.multiply:
                return other if known > 0 else -other
        if function is np.multiply:
            return signs[0] * signs[1] * self._recorded(function, abs(first), abs(second))
        function = np.add if signs[0] == signs[1] else np.subtract
        return signs[0] * self._recorded(function, abs(first), abs(second))

    def _recorded(self, function: Callable[..., Any], *slots: int) -> int:
        step = function, tuple(s if s >= 0 else self._recorded(np.negative, -s) for s in slots)
        if step not in self._steps:
            self._steps[step] = self._reserve(None)
        return self._steps[step]

    def _reserve(self, value: object) -> int:
        self._slots.append(value)
        return len(self._slots) - 1

    def replay(self, arguments: Sequence[Floats | float]) -> tuple[Floats, ...]:
        slots: list[Any] = [arguments, *self._slots[1:]]
        for (function, operands), result in self._steps.items():
            slots[result] = function(*[slots[operand] for operand in operands])
            for operand in self._spent[result]:
                slots[operand] = None
        return tuple(slots[-1])
