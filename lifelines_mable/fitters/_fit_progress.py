"""What a fit shows with ``show_progress``: a bar, its candidate baselines, and its choice."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._progress import progress_bar
from ..engine._settings import Settings
from ..engine.selection._criteria import Progress
from ..engine.selection._smoothing import SIZES
from ..inference._result import Result
from ..inputs._training import Data


@contextmanager
def fit_progress(show_progress: bool, data: Data, settings: Settings) -> Iterator[Progress]:
    """Yield the engine's callback. The candidates are listed after the bar, even if a fit fails."""
    lines: list[str] = []
    try:
        with progress_bar(show_progress, "fit", _expected(data, settings), "baselines") as advance:

            def report(description: str, log_likelihood: float, converged: bool) -> None:
                remark = "" if converged else " (not converged)"
                lines.append(f"{description}: log-likelihood {log_likelihood:.4f}{remark}")
                advance()

            yield report
    finally:
        if show_progress and lines:
            print(*lines, sep="\n")


def print_choices(result: Result) -> None:
    """Say which candidate each baseline is."""
    for part in result.parts:
        model, settings = part.model, part.options.settings
        choice = f"degree {model.degree} by {settings.criterion}"
        if settings.is_smooth:
            choice = f"s = {model.prior_size:g} by its marginal likelihood"
        print(f"Chose {choice}{part.where} ({model.transform.name} transform).")


def _expected(data: Data, settings: Settings) -> int | None:
    """Return the most candidates that one round of the search fits, if that is known."""
    searches = 1 if data.causes is None else len(data.causes.labels)
    if settings.is_smooth:
        return searches * len(settings.families) * len(SIZES)
    if settings.degrees is None:
        return None
    searches *= 1 if data.strata is None else len(data.strata)
    return searches * len(settings.families) * len(settings.degrees)
