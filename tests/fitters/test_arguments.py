"""No argument is ignored in silence, and lifelines' order of arguments works."""

import pytest
from lifelines.exceptions import StatisticalWarning
from pandas.testing import assert_frame_equal, assert_series_equal

from lifelines_mable import MABLEAFTFitter, MABLEFitter

TAKES = {
    **dict.fromkeys(["survival_function", "cumulative_density", "restricted_mean"], ("times", "t")),
    **dict.fromkeys(["cumulative_hazard", "hazard", "density"], ("times", "t")),
    "percentile": ("p",),
    "expectation": (),
    "cure_fraction": (),
}
AVERAGED = ["survival_function", "cumulative_density", "restricted_mean", "percentile"]


@pytest.fixture(scope="module")
def fitter(cured):
    return MABLEAFTFitter(degree=0).fit(cured, "left", "right", cure="1", ancillary="x2")


@pytest.mark.filterwarnings("ignore:The .* is infinite")
@pytest.mark.parametrize("name", ["times", "t", "p"])
@pytest.mark.parametrize("quantity", TAKES)
def test_times_t_and_p_change_a_prediction_or_are_named(fitter, cured, quantity, name):
    methods = [fitter.predict_with_confidence, fitter.predict_marginal]
    for method in methods[: 1 + (quantity in [*AVERAGED, "cure_fraction"])]:
        if name in TAKES[quantity]:
            one, other = (method(cured[:1], quantity, **{name: each}) for each in (0.8, 0.9))
            assert one["estimate"].item() != other["estimate"].item()
        else:
            expected = pytest.warns if method == methods[0] else pytest.raises
            kind = StatisticalWarning if method == methods[0] else ValueError
            with expected(kind, match=rf"{quantity}' has no use for {name}\."):
                method(cured[:1], quantity, **{name: 0.8})


def test_a_mean_with_times_points_to_the_restricted_mean(mixed):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    with pytest.warns(StatisticalWarning, match='times.*"restricted_mean"'):
        found = fitter.predict_with_confidence(mixed[:1], "expectation", times=[2])
    assert found["estimate"].item() == fitter.predict_expectation(mixed[:1]).item()
    with pytest.raises(ValueError, match="Give one of them"):
        fitter.predict_with_confidence(mixed[:1], "hazard", times=1, t=2)


def test_the_checks_take_lifelines_order(mixed, capsys):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    for arguments, level in [((True,), 0.01), ((True, False, 0.002), 0.002), ((0.003,), 0.003)]:
        table = fitter.check_assumptions(mixed, *arguments)
        assert f"at level {level}." in capsys.readouterr().out
    assert_frame_equal(fitter.check_assumptions(mixed, False), table)
    assert not capsys.readouterr().out


def test_predictions_take_lifelines_order(mixed):
    fitter, df = MABLEAFTFitter(degree=0).fit(mixed, "left", "right", ancillary="x2"), mixed[:3]
    expected = fitter.predict_percentile(df, p=0.5, conditional_after=1)
    assert_series_equal(fitter.predict_percentile(df, 0.5, 1), expected)
    assert_series_equal(fitter.predict_median(df, 1), expected)
    assert_frame_equal(
        fitter.predict_cumulative_hazard(df, [2], 1),
        fitter.predict_cumulative_hazard(df, times=[2], conditional_after=1),
    )
    found = fitter.predict_expectation(df[["x1"]], df[["x2"]])
    assert_series_equal(found, fitter.predict_expectation(df))


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"l1_ratio": 1}, {}, "l1_ratio has no effect"),
        ({"degree_selection": "bic"}, {}, "'bic' has no effect"),
        ({"model_ancillary": True}, {"ancillary": False}, "ancillary=False has no effect"),
        ({}, {"formula": "x1 - 1"}, "drops the intercept"),
        ({}, {"robust": "no"}, "robust must be True or False, and 'no' was read as True"),
    ],
)
def test_arguments_of_a_fit(mixed, settings, arguments, message):
    with pytest.warns(StatisticalWarning, match=message):
        MABLEAFTFitter(degree=0, **settings).fit(mixed, "left", "right", **arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, df: f.print_summary(columns=["coef", "se"]), "no column 'se'"),
        (lambda f, df: f.plot_survival_function(df[:1], [1, 2]), "ci_show must be"),
        (lambda f, df: f.plot_partial_effects_on_outcome("x1", [0], [1, 2]), "plot_baseline must"),
        (lambda f, df: f.check_assumptions(df, 0.05, advice=False), "p_value_threshold has no"),
        (
            lambda f, df: MABLEFitter(degree=0).fit(
                df["left"], df["right"], origin=(0, 0), growth_rate=0.1
            ),
            "growth_rate has no effect",
        ),
    ],
)
def test_arguments_of_other_methods(fitter, cured, call, message):
    with pytest.warns(StatisticalWarning, match=message):
        call(fitter, cured)


def test_true_is_no_number(fitter, cured):
    for call in (fitter.predict_percentile, fitter.predict_survival_function):
        with pytest.raises(ValueError, match="must be a number"):
            call(cured, True)
