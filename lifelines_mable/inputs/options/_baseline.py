"""Reading the arguments that choose the baseline: its degree, transform and solver."""

from collections.abc import Iterable, Iterator
from numbers import Real

import numpy as np

from ..._messages import check_choice, check_count
from ...engine._estimator import SOLVERS
from ...engine._settings import Settings
from ...engine.model._links import Link
from ...engine.model._transforms import LINEAR, TRANSFORMS, TimeTransform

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
    default_selection: str,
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
    if transform is None and (tau is not None or has_x0):
        transform = LINEAR
    degrees = _read_degrees(degree)
    if degree_selection == "auto":
        degree_selection = default_selection if degrees is None else "aic"
        degree_selection = "change_point" if transform is LINEAR else degree_selection
    if degree_selection == "smooth":
        _check_smooth(transform, degrees)
    tau = None if tau is None else float(tau)
    return Settings(link, transform, degrees, degree_selection, tau, solver, open_ended)


def idle_selection(degree_selection: str, settings: Settings) -> Iterator[str]:
    """Yield a warning if a criterion was named, and has only one degree to choose from."""
    usual = "change_point" if settings.transform is LINEAR else "aic"
    if degree_selection in set(_CRITERIA) - {usual} and len(settings.degrees or ()) == 1:
        yield (
            f"degree_selection={degree_selection!r} has no effect, as degree is one value. To "
            "choose among degrees, give several, as in degree=range(11)."
        )


def _check_smooth(transform: TimeTransform | None, degrees: tuple[int, ...] | None) -> None:
    if transform is LINEAR:
        raise ValueError(
            "degree_selection='smooth' cannot be combined with the linear transform, which `tau` "
            "and `x0` also select. Leave those out, or leave degree_selection out."
        )
    if degrees is not None and len(degrees) > 1:
        raise ValueError(
            f"degree_selection='smooth' takes one degree, not {len(degrees)}. Give an integer, or "
            "choose among them with degree_selection='aic'."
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
