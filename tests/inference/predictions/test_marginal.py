"""Predictions averaged over a table, and their contrasts."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter, MABLEPOFitter, simulate

# The linear transform does not suit a plateau, which does not matter to its arithmetic.
pytestmark = pytest.mark.filterwarnings("ignore:The log-likelihood is .* below that of a plain")

# Limits that lie 1e-4 standard errors from their estimate, where every scale is linear.
LINEAR_LEVEL = 2 * stats.norm.sf(1e-4)
ARMS, ENDS = {"x2": [-1, 1]}, ["estimate", "lower", "upper"]
TIMES = np.array([2.5, 0.3, 1.0])
MODELS = {
    "aft": (MABLEAFTFitter(degree=0, time_transform="lognormal"), {"formula": "x1 * x2"}),
    "ph": (MABLEPHFitter(degree=0, time_transform="weibull"), {"cluster_col": "c"}),
    "po with cure": (MABLEPOFitter(degree=0, time_transform="loglogistic"), {"cure": True}),
    "all blocks": (
        MABLEAFTFitter(degree=0, time_transform="weibull"),
        {"cure": True, "ancillary": True, "weights_col": "w", "weights_type": "sampling"},
    ),
    "smooth": (MABLEAFTFitter(degree=4, time_transform="lognormal"), {"cure": "x1"}),
    "linear aft": (MABLEAFTFitter(degree=8, time_transform="linear"), {}),
    "linear ph": (MABLEPHFitter(degree=5, time_transform="linear"), {"fixed_params": {"x1": 0.1}}),
}


@pytest.fixture(scope="module")
def table(cured):
    return cured.assign(w=1.0 + cured.index % 3, c=cured.index // 3)


@pytest.fixture(scope="module", params=MODELS)
def fitter(request, table):
    fitter, arguments = MODELS[request.param]
    return copy(fitter).fit(table, "left", "right", **{"formula": "x1 + x2"} | arguments)


@pytest.fixture
def aft(cosmesis):
    return MABLEAFTFitter().fit(cosmesis, "left", "right")


def mean_of(fitter, values, df):
    return np.average(values, axis=-1, weights=df["w"] if fitter.weights_col else None)


def by_hand(fitter, df, quantity):
    """Average the predictions of single subjects, with one row for each arm."""
    predict = {
        "survival_function": lambda df: fitter.predict_survival_function(df, TIMES),
        "cumulative_incidence": lambda df: 1 - fitter.predict_survival_function(df, TIMES),
        "restricted_mean": lambda df: [fitter.predict_restricted_mean(df, t) for t in TIMES],
        "cure_fraction": lambda df: [fitter.predict_cure_fraction(df)],
    }[quantity]
    return np.array([mean_of(fitter, predict(df.assign(x2=arm)), df) for arm in ARMS["x2"]])


def quantities(fitter):
    timed = ("survival_function", "cumulative_incidence", "restricted_mean")
    has_cure = "cure_" in fitter.params_
    return dict.fromkeys(timed, TIMES) | ({"cure_fraction": None} if has_cure else {})


def test_estimates_are_means_of_predictions(fitter, table):
    df = table.head(40)
    for quantity, times in quantities(fitter).items():
        found = fitter.predict_marginal(df, quantity, at=ARMS, times=times)
        np.testing.assert_allclose(
            found["estimate"], by_hand(fitter, df, quantity).ravel(), rtol=0, atol=1e-10
        )
    times = fitter.predict_marginal(df, "percentile", at=ARMS, p=0.7)
    for arm, time in zip(times["x2"], times["estimate"], strict=True):
        curves = fitter.predict_survival_function(df.assign(x2=arm), [time])
        assert mean_of(fitter, curves, df) == pytest.approx(0.7, abs=1e-10)


def numerical_errors(fitter, compute):
    result, moved, slopes = fitter._result, copy(fitter), []
    model, estimated = result.model, np.flatnonzero(result.covariance.diagonal())
    for step in 1e-6 * np.eye(model.vector.size)[estimated]:
        ends = []
        for vector in (model.vector + step, model.vector - step):
            moved._set_result(replace(result, model=model.with_vector(vector)))
            ends.append(compute(moved))
        slopes.append((ends[0] - ends[1]) / 2e-6)
    covariance = result.covariance[np.ix_(estimated, estimated)]
    return np.sqrt(np.einsum("i...,ij,j...->...", slopes, covariance, slopes))


@pytest.mark.parametrize("quantity", ["survival_function", "restricted_mean", "percentile"])
def test_limits_of_contrasts_follow_numerical_derivatives(fitter, table, quantity):
    # The mixture of several candidates has its own test.
    fitter = copy(fitter)
    fitter._set_result(replace(fitter._result, others=(), few_units=None))
    df, where = table.head(25), {"p": 0.7} if quantity == "percentile" else {"times": TIMES}

    def contrasts(fitter):
        levels = fitter.predict_marginal(df, quantity, at=ARMS, **where)["estimate"]
        reference, other = levels.to_numpy().reshape(2, -1)
        return np.array([other - reference, np.log(other / reference)])

    alpha, errors = LINEAR_LEVEL, numerical_errors(fitter, contrasts)
    difference, ratio = (
        fitter.predict_marginal(df, quantity, at=ARMS, contrast=each, alpha=alpha, **where)
        for each in ("difference", "ratio")
    )
    found = np.array([difference[ENDS], np.log(ratio[ENDS])])
    np.testing.assert_allclose(found[..., 0], contrasts(fitter), atol=1e-12)
    np.testing.assert_allclose((found[..., 2] - found[..., 1]) / 2e-4, errors, rtol=1e-4)


def test_one_row_has_the_limits_of_one_subject(fitter, table):
    row = table.head(1)
    for quantity in [*quantities(fitter), "percentile"]:
        quantity = quantity.replace("incidence", "density")
        where = {"cure_fraction": {}, "percentile": {"p": 0.7}}.get(quantity, {"times": TIMES})
        if fitter.tau_ and quantity in ("survival_function", "cumulative_density"):
            # There a single subject's band comes from its quantiles.
            continue
        np.testing.assert_allclose(
            fitter.predict_marginal(row, quantity, **where)[ENDS],
            fitter.predict_with_confidence(row, quantity, **where)[ENDS],
            rtol=1e-5,
        )


@pytest.mark.parametrize(
    ("quantity", "where", "difference", "error", "ratio"),
    [
        ("survival_function", {"t": 52}, 0.073732, 0.040658, (1.105421, 0.991262, 1.232727)),
        ("restricted_mean", {"t": 52}, 2.121075, 1.125418, (1.047338, 0.997963, 1.099156)),
        ("percentile", {"p": 0.8}, 10.81159, 5.800472, None),
    ],
)
def test_degree_zero_agrees_with_flexsurv(quantity, where, difference, error, ratio):
    """The figures are those of ``standsurv`` in R's flexsurv 2.3.2."""
    df, at = load_rossi(), {"fin": [0, 1]}
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull").fit_right_censoring(
        df, "week", "arrest", formula="fin + age + prio", ancillary="fin"
    )
    asked = {"at": at, "contrast": "difference", "alpha": LINEAR_LEVEL, **where}
    found = fitter.predict_marginal(df, quantity, **asked).iloc[0]
    assert found["estimate"] == pytest.approx(difference, rel=1e-4)
    assert (found["upper"] - found["lower"]) / 2e-4 == pytest.approx(error, rel=1e-3)
    if ratio:
        found = fitter.predict_marginal(df, quantity, at=at, contrast="ratio", **where)
        np.testing.assert_allclose(found[ENDS], [ratio], rtol=1e-4)


def test_a_ratio_of_percentiles_is_the_time_ratio(two_modes):
    df = two_modes.assign(x2=two_modes["x2"] > 0)
    fitter = MABLEAFTFitter(alpha=LINEAR_LEVEL, degree=0).fit(df, "left", "right")
    found = fitter.predict_marginal(df, "percentile", at={"x2": [False, True]}, contrast="ratio")
    expected = fitter.summary.filter(like="exp(coef)").loc["gamma_", "x2"]
    np.testing.assert_allclose(found[ENDS], [expected], rtol=1e-8)


def test_a_contrast_of_medians_allows_for_a_jump_between_two_modes():
    arms = pd.DataFrame({"arm": np.arange(300) % 2})
    df = simulate.sample(
        300, simulate.LogNormalMixture(), coef=(2.0,), covariates=arms, link="ph", seed=0
    )
    fitter = MABLEPHFitter().fit(df, "left", "right")
    levels, found = (
        fitter.predict_marginal(df, "percentile", at={"arm": [1, 0]}, contrast=contrast)
        for contrast in (None, "difference")
    )
    # The reference is all but known, and the other median lies in the gap.
    expected = levels.loc[1, ENDS] - levels.loc[0, "estimate"]
    slack = levels.loc[0, "upper"] - levels.loc[0, "lower"]
    assert expected["upper"] - expected["lower"] > 10 * slack
    np.testing.assert_allclose(found.loc[0, ENDS].astype(float), expected, atol=slack)


def test_weights_count_as_repeated_rows(mixed):
    df = mixed.assign(n=mixed.index % 3)
    fitter = MABLEAFTFitter(degree=0, time_transform="weibull").fit(
        df, "left", "right", weights_col="n"
    )
    repeated = df.loc[df.index.repeat(df["n"])].drop(columns="n")
    with pytest.warns(StatisticalWarning, match="weighted by 'n', which this table lacks"):
        expected = fitter.predict_marginal(repeated, at=ARMS, times=TIMES)
    pd.testing.assert_frame_equal(fitter.predict_marginal(df, at=ARMS, times=TIMES), expected)


def test_limits_follow_clusters(mixed):
    def contrast(df, **arguments):
        fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", **arguments)
        return fitter.predict_marginal(df, at=ARMS, contrast="ratio", times=TIMES)

    fourfold = pd.concat([mixed] * 4).reset_index()
    pd.testing.assert_frame_equal(
        contrast(fourfold, cluster_col="index"), contrast(mixed, robust=True), rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@given(st.floats(-30, 30), st.floats(-9, 9))
def test_limits_stay_in_range_and_in_order(fitter, table, x1, log_time):
    df, times = table.head(10), np.exp(log_time) * np.array([0, 0.1, 1, 10])
    at = {"x1": [0, x1]}
    for quantity, ceiling in (("survival_function", np.ones(4)), ("restricted_mean", times)):
        estimate, lower, upper = (
            fitter.predict_marginal(df, quantity, at=at, times=times)[ENDS].to_numpy().T
        ).reshape(3, 2, 4)
        assert (
            np.diff([0 * lower, lower, estimate, upper, 0 * upper + ceiling], axis=0) >= 0
        ).all()
        if quantity == "survival_function":
            assert (np.diff([lower, upper]) <= 1e-15).all()
            assert (lower[:, 0] == 1).all()
        found = fitter.predict_marginal(df, quantity, at=at, contrast="difference", times=times)
        ordered = [-ceiling, found["lower"], found["estimate"], found["upper"], ceiling]
        assert (np.diff(ordered, axis=0) >= 0).all()


def test_a_late_limit_is_tightened_even_if_no_earlier_time_is_asked(mixed):
    fitter = MABLEAFTFitter(degree=6, time_transform="weibull").fit(mixed.head(50), "left", "right")
    last_seen, far = (fitter.predict_marginal(mixed, t=t)["upper"].item() for t in (8, 1e6))
    assert far < last_seen < 0.1


def test_the_table(aft, cosmesis, mixed):
    before = cosmesis.copy()
    found = aft.predict_marginal(cosmesis, at={" Treat": ["RCT", "RT"]})
    assert list(found) == ["treat", "time", *ENDS]
    assert found["treat"].tolist() == ["RCT"] * aft.timeline.size + ["RT"] * aft.timeline.size
    np.testing.assert_array_equal(found["time"], np.tile(aft.timeline, 2))
    assert list(aft.predict_marginal(cosmesis, "percentile")) == ENDS
    assert aft.predict_marginal(cosmesis, "restricted_mean", times=[]).empty
    assert len(aft.predict_marginal(cosmesis[["left"]], at={"treat": "RT"}, t=9)) == 1
    pd.testing.assert_frame_equal(cosmesis, before)

    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    found = fitter.predict_marginal(mixed, at={"x1": [0, 0.5]} | ARMS, contrast="ratio", t=2)
    assert found[["x1", "x2"]].to_numpy().tolist() == [[0, 1], [0.5, -1], [0.5, 1]]


def test_default_times_are_few_and_give_a_ratio(cosmesis, aft):
    at = {"treat": ["RT", "RCT"]}
    found = aft.predict_marginal(cosmesis, "cumulative_incidence", at=at, contrast="ratio")
    assert np.isfinite(found[ENDS]).all(axis=None)
    df = simulate.sample(3000, stats.weibull_min(2), seed=0)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right")
    times = fitter.predict_marginal(df.head(3))["time"]
    assert (times.nunique(), times.max()) == (1000, df["right"].max())


def test_what_does_not_exist_warns(cured):
    fitter = MABLEAFTFitter(degree=0).fit(cured, "left", "right", cure=True)
    plateaus = fitter.predict_marginal(cured, "cure_fraction", at=ARMS)["estimate"]
    where = {"quantity": "percentile", "at": ARMS, "p": plateaus.mean()}
    with pytest.warns(StatisticalWarning, match="infinite for the averaged rows"):
        levels = fitter.predict_marginal(cured, **where)
    assert np.isinf(levels["estimate"]).tolist() == (plateaus > plateaus.mean()).tolist()
    with pytest.warns(StatisticalWarning, match="infinite"):
        found = fitter.predict_marginal(cured, contrast="difference", **where)
    assert found.loc[0, ["estimate", "lower"]].tolist() == [-np.inf, -np.inf]
    with pytest.warns(StatisticalWarning, match="ratio is NaN or infinite at the times 0.0:"):
        fitter.predict_marginal(cured, "restricted_mean", at=ARMS, contrast="ratio", t=[0, 1])


def test_a_prediction_before_the_first_entry_warns(durations):
    df = durations[durations["T"] > 1].assign(entry=1.0)
    fitter = MABLEAFTFitter(degree=0).fit_right_censoring(df, "T", "E", entry_col="entry")
    with pytest.warns(StatisticalWarning, match="Nobody was observed before time 1"):
        fitter.predict_marginal(df, t=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"at": {"arm": [0, 1]}},
            "'arm', which is not a column of the table. The covariates are: 'treat'",
        ),
        ({"at": {"left": [0, 1]}}, "'left', which the model does not use"),
        ({"at": {"treat": ["RT", "CT"]}}, "'treat' to 'CT', unseen in the fit.*'RT', 'RCT'"),
        ({"at": {"treat": ["RT", None]}}, "With treat=None in every row: .* missing"),
        ({"at": {"treat": []}}, "no value for 'treat'"),
        ({"at": {"treat": "RT", "Treat": "RCT"}}, "'treat' twice"),
        ({"at": {"treat": {"RT", "RCT"}}}, "in order"),
        ({"at": ["RT", "RCT"]}, "at must be a dict"),
        ({"at": {"treat": ["RT"]}, "contrast": "ratio"}, "two or more values.*only treat=RT"),
        ({"contrast": "difference"}, "two or more values"),
        ({"contrast": "odds"}, "contrast must be one of"),
        ({"quantity": "hazard"}, "quantity must be one of"),
        ({"quantity": "cure_fraction"}, "no cure fraction"),
        ({"quantity": "percentile", "t": 0.5}, "no use for t. It takes p"),
        ({"quantity": "percentile", "p": 1}, "below 1"),
        ({"quantity": "restricted_mean", "t": np.inf}, "finite horizon"),
        ({"p": 0.5}, "no use for p"),
        ({"t": 1, "times": [2]}, "Give one of them"),
        ({"t": -1}, "t must be 0 or more"),
        ({"alpha": 2}, "alpha"),
    ],
)
def test_refusals(aft, cosmesis, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aft.predict_marginal(cosmesis, **arguments)


def test_more_refusals(cosmesis):
    df = cosmesis.assign(treat=cosmesis["treat"].astype(str), time=cosmesis.index % 5)
    fitter = MABLEAFTFitter(degree=0).fit(df, "left", "right", formula="I(treat == 'RT') + time")
    with pytest.raises(ValueError, match="'treat' to 'R', unseen"):
        fitter.predict_marginal(df, at={"treat": ["R", "RCT"]})
    with pytest.raises(ValueError, match="column 'time' of its own"):
        fitter.predict_marginal(df, at={"time": [0, 1]})
    with pytest.raises(ValueError, match="no rows"):
        fitter.predict_marginal(df.head(0))
