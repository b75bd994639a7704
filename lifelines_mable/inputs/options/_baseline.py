"""Reading the arguments that choose the baseline: its degree, transform and solver."""

from collections.abc import Iterable, Iterator
from numbers import Real

import numpy as np

from ..._messages import check_choice, check_count
from ...engine._estimator import SOLVERS
from ...engine._settings import Settings
from ...engine.model._links import Link
from ...engine.model._transforms import LINEAR, TRANSFORMS

#: Binomial coefficients overflow near degree 1,000, and no sample needs half of that.
MAX_DEGREE = 500
_CRITERIA = ("aic", "bic", "change_point")


def read_settings(
    link: Link,
    degree: int | Iterable[int] | None,
    degree_selection: str,
    time_transform: str,
    tau: float | None,
    solver: str,
    has_x0: bool,
    open_ended: bool,
) -> Settings:
    """Check the arguments that shape the baseline, and resolve those set to "auto"."""
    check_choice("degree_selection", degree_selection, ("auto", "smooth", *_CRITERIA))
    check_choice("time_transform", time_transform, ("auto", *TRANSFORMS))
    check_choice("solver", solver, SOLVERS)
    if tau is not None:
        if not isinstance(tau, Real) or not 0 < tau < np.inf:
            raise ValueError(f"tau must be a positive, finite time, not {tau!r}.")
        if time_transform not in ("auto", "linear"):
            raise ValueError(
                f"tau belongs to the linear transform, and {time_transform!r} has no end. Leave "
                "tau out, or set time_transform='linear'."
            )
    transform = TRANSFORMS.get(time_transform)
    if transform is None and (tau is not None or has_x0 or degree_selection == "change_point"):
        transform = LINEAR
    degrees = _read_degrees(degree)
    if transform is LINEAR and degree_selection == "smooth":
        raise ValueError(
            "degree_selection='smooth' cannot be combined with the linear transform, which `tau` "
            "and `x0` also select. Leave those out, or leave degree_selection out."
        )
    if degree_selection in ("auto", "change_point"):
        usual = "aic" if degrees == (0,) else "smooth"
        degree_selection = "change_point" if transform is LINEAR else usual
    tau = None if tau is None else float(tau)
    return Settings(link, transform, degrees, degree_selection, tau, solver, open_ended)


def idle_selection(degree_selection: str, settings: Settings) -> Iterator[str]:
    """Yield a warning if a criterion was named, and has nothing to choose from."""
    unusual = ("aic", "bic") if settings.is_linear else ("bic",)
    has_one_fit = not settings.is_smooth and len(settings.degrees or ()) == 1
    if degree_selection == "change_point" and not settings.is_linear:
        yield (
            "degree_selection='change_point' has no effect: it belongs to the linear transform, "
            "and time_transform names another. Leave one of them out."
        )
    elif has_one_fit and degree_selection in unusual:
        yield (
            f"degree_selection={degree_selection!r} has no effect, as degree is one value. To "
            "choose among degrees, give several, as in degree=range(11)."
        )


def reusable_degree(degree: int | Iterable[int] | None) -> int | Iterable[int] | None:
    """Return the argument, or the candidates of a generator, which can be read only once."""
    return _read_degrees(degree) if isinstance(degree, Iterator) else degree


def _read_degrees(degree: int | Iterable[int] | None) -> tuple[int, ...] | None:
    if degree is None:
        return None
    degrees = set()
    for value in (
        degree if isinstance(degree, Iterable) and not isinstance(degree, str) else [degree]
    ):
        check_count("degree", value, 0)
        if int(value) > MAX_DEGREE:
            raise ValueError(
                f"degree {value} is past the limit of {MAX_DEGREE}. Lower it, or leave it out."
            )
        degrees.add(int(value))
    if not degrees:
        raise ValueError("degree holds no candidate. Give at least one, or leave it out.")
    return tuple(sorted(degrees))
