"""Which other library is calling, for two whose conventions offer no way to opt out.

scikit-survival's scorers take any ``predict`` for a risk score, and lifelines' calibration plot
takes any fit for one of durations and events.
"""

from inspect import currentframe
from traceback import walk_stack


def caller(through: str = "") -> str:
    """Return the module and function that called this package, directly or ``through`` another."""
    for frame, _ in walk_stack(currentframe()):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in (__package__, through):
            return f"{module}.{frame.f_code.co_name}"
    return ""
