"""The stored form of a result: builtins, arrays and a pandas index, under a format version.

Keys are spelled out, so that renaming a field cannot change the format unnoticed. To change
it, raise `FORMAT_VERSION`, migrate older states in `upgraded`, and add a fixture.
"""

from typing import Any

from ..engine._degree import DegreePath
from ..engine._estimator import Settings
from ..engine._links import LINKS
from ..engine._model import Model
from ..engine._sample import Observations
from ..engine._transforms import TRANSFORMS
from ..inputs._design import Design
from ..inputs._outcome import OutcomeColumns
from ..inputs._variables import Variable
from ._options import Options
from ._result import Convergence, Result

FORMAT_VERSION = 2

State = dict[str, Any]

_KEYS: dict[type, str] = {
    Result: "centre scale covariance coef_covariance log_likelihood n_parameters tau fitted_at "
    "degree_cap inflation labels eta offset timeline",
    Options: "penalizer l1_ratio start held x0 covariance robust",
    Settings: "degrees criterion tau solver open_ended frozen",
    Model: "coef location log_spread weights has_tail",
    Design: "columns formula transform_state factor_levels",
    Variable: "name numeric levels typical",
    OutcomeColumns: "censoring lower upper duration event weights entry cluster",
    Observations: "lower upper entry weights",
    DegreePath: "degrees log_likelihood aic bic change_point converged",
    Convergence: "converged iterations kkt_residual",
}


def upgraded(state: State) -> State:
    """Return a fitter's state in today's format. One that a later release wrote is refused."""
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This fitter was stored in format {state['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade lifelines_mable."
        )
    fit = state["fit"]
    if fit is not None and state["format_version"] < 2:
        fit = fit | {
            "settings": fit["settings"] | {"frozen": True},
            "result": fit["result"] | {"degree_cap": None},
        }
    return state | {"format_version": FORMAT_VERSION, "fit": fit}


def to_state(result: Result) -> State:
    """Return a result without any class of this package."""
    settings = result.options.settings
    return {
        "result": _plain(result),
        "options": _plain(result.options),
        "settings": _plain(settings),
        "link": settings.link.name,
        "requested_transform": None if settings.transform is None else settings.transform.name,
        "transform": result.model.transform.name,
        "model": _plain(result.model),
        "design": _plain(result.design),
        "variables": [_plain(variable) for variable in result.design.variables],
        "columns": _plain(result.columns),
        "observations": _plain(result.observations),
        "path": _plain(result.path),
        "convergence": _plain(result.convergence),
    }


def from_state(state: State) -> Result:
    """Undo `to_state`."""
    link = LINKS[state["link"]]
    settings = Settings(link, TRANSFORMS.get(state["requested_transform"]), **state["settings"])
    return Result(
        options=Options(settings, **state["options"]),
        model=Model(link, TRANSFORMS[state["transform"]], **state["model"]),
        design=Design(tuple(Variable(**v) for v in state["variables"]), **state["design"]),
        columns=OutcomeColumns(**state["columns"]),
        observations=Observations(**state["observations"]),
        path=DegreePath(**state["path"]),
        convergence=Convergence(**state["convergence"]),
        **state["result"],
    )


def _plain(record: object) -> State:
    return {key: getattr(record, key) for key in _KEYS[type(record)].split()}
