"""Standard errors and symmetric limits: of coefficients, and of a one-sample baseline."""

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._messages import level
from ..._typing import Bools, Floats, Ints
from .._result import Result
from ..covariance._information import estimated_weights
from ..covariance._sandwich import design_effect

# A coefficient with a smaller part in a group's cure fraction has none.
_ROUNDING = 1e-8
# Each parameter is exp(power * x), or x at power 0, where x is the location or the log spread.
_FAMILY_PARAMETERS: dict[str, tuple[tuple[str, int], ...]] = {
    "weibull": (("lambda_", 1), ("rho_", -1)),
    "loglogistic": (("alpha_", 1), ("beta_", -1)),
    "lognormal": (("mu_", 0), ("sigma_", 1)),
    "linear": (),
}


def coefficient_covariance(result: Result) -> Floats:
    """Return the covariance of the coefficients on the user's scale."""
    found = result.scaling.uncentred(result.coef_covariance) / np.outer(result.scale, result.scale)
    return found + np.diag(np.where(np.isinf(coefficient_errors(result)), np.inf, 0.0))


def coefficient_errors(result: Result) -> Floats:
    """Return the standard errors on the user's scale: NaN for a held coefficient, or an sd of 0."""
    variances = result.scaling.uncentred(result.coef_covariance).diagonal()
    errors = np.sqrt(np.maximum(variances, 0.0)) / result.scale
    is_at_bound = result.design.is_frailty & (result.model.coef == 0)
    if result.few_units is not None:
        errors[result.few_units.unsupported[: errors.size]] = np.inf
    return np.where(result.options.held | is_at_bound, np.nan, errors)


def t_laws(result: Result) -> tuple[Floats, Floats]:
    """Return each coefficient's degrees of freedom, infinite for a normal law, and its scale."""
    law, errors = result.few_units, coefficient_errors(result)
    if law is None:
        return np.full(errors.size, np.inf), errors
    return law.df_at(law.between), errors * law.scale_at(law.between)


def coefficient_limits(result: Result, alpha: float) -> Floats:
    """Return Wald limits, which are open where a cure fraction may be 0."""
    df, scales = t_laws(result)
    ends = wald_limits(result.coef, scales, alpha, df)
    return np.where(_open_ends(result), [-np.inf, np.inf], ends)


def is_untestable(result: Result) -> Bools:
    """Mark the coefficients that may be 0 whatever their estimates are."""
    towards_0 = _open_ends(result)[np.arange(result.scale.size), (result.coef < 0).astype(int)]
    return towards_0 | np.isinf(coefficient_errors(result))


def _open_ends(result: Result) -> Bools:
    found = np.zeros((result.scale.size, 2), dtype=bool)
    for group in (each for each in result.short_follow_up if each.is_free):
        found |= (
            np.outer(result.scaling.to_user(group.membership) * result.scale, [1, -1]) > _ROUNDING
        )
    return found


def widening(result: Result, places: Ints) -> float:
    """Return the mean ratio of these coefficients' variances to those within the chosen candidate.

    A smooth fit's likelihood ratios are divided by it, to allow for the other candidates.
    """
    if not (result.is_smooth and result.options.covariance == "joint" and places.size):
        return 1.0
    coef, at = np.arange(result.scale.size), np.ix_(places, places)
    both = result.covariance[np.ix_(coef, coef)] / result.inflation, result.coef_covariance
    return design_effect(*(result.scaling.uncentred(each)[at] for each in both))


def wald_limits(
    estimates: Floats, errors: Floats, alpha: float, df: Floats | float = np.inf
) -> Floats:
    """Return the lower and the upper limit of each estimate, as a row."""
    return estimates[:, None] + np.outer(stats.t.isf(alpha / 2, df) * errors, [-1, 1])


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def coefficient_table(result: Result, alpha: float) -> pd.DataFrame:
    """Return the columns of lifelines' ``summary`` of a regression."""
    values, errors = result.coef, coefficient_errors(result)
    limits = coefficient_limits(result, alpha).T
    ends = dict(zip((f"lower {level(alpha)}", f"upper {level(alpha)}"), limits, strict=True))
    columns = {"coef": values, "exp(coef)": np.exp(values), "se(coef)": errors}
    columns |= {f"coef {name}": end for name, end in ends.items()}
    columns |= {f"exp(coef) {name}": np.exp(end) for name, end in ends.items()}
    df, scales = t_laws(result)
    tests = _tests(values, np.where(is_untestable(result), np.inf, scales), np.zeros(df.size), df)
    return pd.DataFrame(columns | tests | {"z": values / errors})


@np.errstate(divide="ignore", invalid="ignore")
def _tests(
    estimates: Floats, errors: Floats, reference: Floats, df: Floats | float
) -> dict[str, Floats]:
    z = (estimates - reference) / errors
    p = 2 * stats.t.sf(np.abs(z), df)
    return {"cmp to": reference, "z": z, "p": p, "-log2(p)": np.abs(np.log2(p))}


def parameter_table(result: Result, alpha: float) -> pd.DataFrame:
    """Return the family's parameters under lifelines' names, the free weights, and any cure."""
    model, layout = result.model, result.model.layout
    rows, family = {}, _FAMILY_PARAMETERS[model.transform.name]
    for position, (name, power) in enumerate(family, layout.location):
        value, error = model.vector[position], np.sqrt(result.covariance[position, position])
        if power:
            value = np.exp(power * value)
            error *= value
        rows[name] = (value, error, float(power != 0))

    # The weights are the vector's entries over their sum. The first is what the others leave.
    slopes = np.eye(model.weights.size) - model.weights[:, None]
    variances = (slopes @ result.covariance[layout.weights, layout.weights] * slopes).sum(axis=1)
    errors = np.where(estimated_weights(model), np.sqrt(np.abs(variances)), np.nan)
    for j in range(1, model.weights.size):
        name = f"weight_{j}" if j <= model.degree else "mass_beyond_tau"
        rows[name] = (model.weights[j], errors[j], 1 / model.weights.size)

    weights = slice(len(family), len(rows))
    if model.extras.cure:
        share = special.expit(result.coef[-1])
        error = coefficient_errors(result)[-1]
        rows["cured_fraction_"] = share, error * share * (1 - share), np.nan

    coef, error, reference = np.array(list(rows.values())).reshape(-1, 3).T
    df = np.inf if result.few_units is None else result.few_units.df
    limits = wald_limits(coef, error, alpha, df).T
    limits[:, weights] = limits[:, weights].clip(0, 1)
    if model.extras.cure:
        limits[:, -1] = special.expit(coefficient_limits(result, alpha)[-1])
    lower, upper = limits
    columns = {"coef": coef, "se(coef)": error}
    columns |= {f"coef lower {level(alpha)}": lower, f"coef upper {level(alpha)}": upper}
    return pd.DataFrame(columns | _tests(coef, error, reference, df), list(rows))
