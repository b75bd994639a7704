"""What a fit shows with ``show_progress``: a bar, its candidate baselines, and its choice."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._progress import progress_bar
from ..engine._settings import Settings
from ..engine.selection._criteria import Progress
from ..engine.selection._guan import PAPER_DEGREES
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
    for part in result.baseline_fits:
        model, rule = part.model, part.options.settings.criterion
        choice = f"s = {model.prior_size:g}" if part.is_smooth else f"degree {model.degree}"
        rule = rule.replace("smooth", "its marginal likelihood")
        print(f"Chose {choice} by {rule}{part.where} ({model.transform.name} transform).")


def _expected(data: Data, settings: Settings) -> int:
    """Return the most candidates that one round of the search fits."""
    if settings.is_linear:
        return len(settings.degrees or PAPER_DEGREES)
    searches = len(data.design.places) or 1
    return searches * len(settings.families) * (len(SIZES) if settings.is_smooth else 1)
