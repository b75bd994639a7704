"""One BLAS thread for the length of a fit.

A fit makes thousands of small matrix products between stretches of plain NumPy. Waking a pool
for each costs more than it saves, and the pools of NumPy and SciPy spin against each other.
"""

from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

# From this many coefficients on, the products are large enough to gain from threads.
_WIDE = 200


class _SharedLimit:
    """The setting belongs to the process, so overlapping fits share one limit."""

    def __init__(self) -> None:
        self._lock, self._holders, self._undo = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo.close()


_LIMIT = _SharedLimit()


def serial_blas(n_coef: int) -> AbstractContextManager[None]:
    """Limit BLAS to one thread, unless the design is wide, and then restore the user's setting."""
    return _LIMIT if n_coef < _WIDE else nullcontext()


@cache
def _controller() -> ThreadpoolController:
    # Looking for the loaded libraries takes milliseconds.
    return ThreadpoolController()
