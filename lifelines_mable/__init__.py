"""Survival models for interval-censored data, with a baseline learnt from the data."""

from importlib import import_module as _import_module

from . import datasets, metrics, simulate
from ._cross_validation import cross_val_predict, k_fold_cross_validation
from ._data_plots import add_at_risk_counts, plot_intervals
from ._lock import lock_public_names as _lock_public_names
from ._model_selection import compare_models
from ._multiple_imputation import PooledFit, pool
from ._nonparametric import logrank_test, turnbull
from .fitters._aft_ph_po import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter
from .fitters._competing import MABLECompetingRisksFitter
from .fitters._illness_death import MABLEIllnessDeathFitter
from .fitters._univariate import MABLEFitter
from .inference.coefficients._bootstrap import BootstrapResult
from .inputs.outcome._visits import intervals_from_visits

__version__ = "0.20.0"

__all__ = [
    "BootstrapResult",
    "MABLEAFTFitter",
    "MABLECompetingRisksFitter",
    "MABLEFitter",
    "MABLEIllnessDeathFitter",
    "MABLEPHFitter",
    "MABLEPOFitter",
    "PooledFit",
    "add_at_risk_counts",
    "compare_models",
    "cross_val_predict",
    "datasets",
    "intervals_from_visits",
    "k_fold_cross_validation",
    "logrank_test",
    "metrics",
    "plot_intervals",
    "pool",
    "simulate",
    "turnbull",
]

_lock_public_names(__name__)


def __getattr__(name: str) -> object:
    # scikit-learn is optional, and slow to import.
    if name == "sklearn":
        return _import_module(".sklearn", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
