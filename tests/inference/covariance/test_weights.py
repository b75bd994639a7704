import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import WeibullAFTFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning

from lifelines_mable import MABLEAFTFitter, MABLEFitter, k_fold_cross_validation, simulate

SAMPLING = {"weights_col": "w", "weights_type": "sampling"}
SURVEY = load_rossi().assign(w=np.random.default_rng(0).integers(2000, 40001, 432))


def fit_survey(df=SURVEY, fitter=None, **keywords):
    fitter = fitter or MABLEAFTFitter()
    return fitter.fit_right_censoring(df, "week", "arrest", formula="fin + age", **keywords)


def weighted(df, scale=1):
    return df.assign(w=scale * np.random.default_rng(1).integers(1, 6, len(df)))


@pytest.mark.usefixtures("as_if_many_units")
def test_survey_weights_give_the_closed_form_sandwich():
    fitter = fit_survey(fitter=MABLEAFTFitter(degree=0, time_transform="weibull"), **SAMPLING)
    theirs = WeibullAFTFitter().fit(SURVEY, "week", "arrest", formula="fin + age", weights_col="w")
    np.testing.assert_allclose(fitter.params_, theirs.params_["lambda_"][["fin", "age"]], rtol=1e-3)

    x, seen, w = np.c_[SURVEY[["fin", "age"]], np.ones(432)], SURVEY["arrest"], SURVEY["w"]

    def scores(theta):
        z = (np.log(SURVEY["week"]) - x @ theta[:3]) * np.exp(theta[3])
        in_location = (np.exp(z) - seen) * np.exp(theta[3])
        rows = np.c_[x * in_location.to_numpy()[:, None], seen * (1 + z) - z * np.exp(z)]
        return rows * w.to_numpy()[:, None]

    theta = np.r_[theirs.params_["lambda_"][["fin", "age", "Intercept"]], theirs.params_["rho_"]]
    bread = np.linalg.inv(
        [(scores(theta + h) - scores(theta - h)).sum(axis=0) / 2e-6 for h in 1e-6 * np.eye(4)]
    )
    errors = np.sqrt(np.diag(bread @ scores(theta).T @ scores(theta) @ bread))
    np.testing.assert_allclose(fitter.standard_errors_, errors[:2], rtol=1e-3)


def test_survey_weights_do_not_bend_the_baseline():
    fitter = fit_survey(**SAMPLING)
    assert fitter.robust
    assert fitter.effective_df_ < len(fitter.params_) + 2 + 3
    assert fitter.standard_errors_["gamma_", "fin"] == pytest.approx(0.16, abs=0.02)


def everything(Fitter, df):
    fitter = Fitter(penalizer=0.01, time_transform="lognormal").fit(df, "left", "right", **SAMPLING)
    fitter = pickle.loads(pickle.dumps(fitter))
    folds = {"k": 2, "seed": 0, "fitter_kwargs": SAMPLING}
    return np.r_[
        [fitter.degree_, fitter.AIC_, fitter.BIC_, fitter.concordance_index_, fitter.score(df)],
        fitter.log_likelihood_ratio_test().test_statistic,
        fitter.params_,
        fitter.standard_errors_,
        fitter.predict_with_confidence(df.head(2), "survival_function", [1])["lower"],
        fitter.bootstrap(df, 2, seed=0).params.to_numpy().ravel(),
        k_fold_cross_validation(fitter, df, "left", "right", **folds),
    ]


def test_no_result_depends_on_the_scale(Fitter):
    link = Fitter.__name__.removeprefix("MABLE").removesuffix("Fitter").lower()
    two_modes = simulate.sample(
        300, simulate.LogNormalMixture(), simulate.inspections(), link=link, seed=2
    )
    expected = everything(Fitter, weighted(two_modes))
    assert expected[0] > 0
    for scale in (1e-7, 4321):
        np.testing.assert_allclose(everything(Fitter, weighted(two_modes, scale)), expected, 1e-5)


@given(st.floats(1e-100, 1e100))
def test_equal_sampling_weights_are_a_robust_fit(scale):
    df = SURVEY.head(60)
    pd.testing.assert_frame_equal(
        fit_survey(df.assign(w=scale), **SAMPLING).summary, fit_survey(df, robust=True).summary
    )


def test_the_bootstrap_draws_rows_or_clusters(mixed):
    df = weighted(mixed, 1000).assign(c=mixed.index // 3)
    for cluster in (None, "c"):
        fitter = MABLEAFTFitter(degree=0).fit(
            df, "left", "right", formula="x1", cluster_col=cluster, **SAMPLING
        )
        spread = fitter.bootstrap(df, 60, seed=0).summary["se(coef)"]
        np.testing.assert_allclose(spread, fitter.standard_errors_, rtol=0.3)


def test_one_sample_limits_are_those_of_a_regression(mixed):
    df, times = weighted(mixed, 100), [1.0, 2.0]
    alone = MABLEFitter().fit(
        df["left"], df["right"], df["w"], weights_type="sampling", timeline=times
    )
    regression = MABLEAFTFitter().fit(df, "left", "right", formula="1", **SAMPLING)
    limits = regression.predict_with_confidence(df.head(1), "survival_function", times)
    np.testing.assert_allclose(alone.confidence_interval_, limits[["lower", "upper"]])


def test_folds_take_lifelines_fitters_too(mixed):
    df = weighted(mixed).replace({"left": {0: 1e-3}})
    fitters = [WeibullAFTFitter(), MABLEAFTFitter(degree=0, time_transform="weibull")]
    scores = k_fold_cross_validation(
        fitters, df, "left", "right", 2, seed=0, fitter_kwargs=SAMPLING
    )
    np.testing.assert_allclose(*scores, rtol=1e-3)


@pytest.mark.parametrize("keywords", [{"robust": True}, {"cluster_col": "c"}])
def test_auto_warns_where_whole_numbers_may_be_survey_weights(mixed, keywords, assert_same_fit):
    df = weighted(mixed).assign(c=mixed.index // 3)
    keywords = keywords | {"weights_col": "w", "formula": "x1"}
    with pytest.warns(StatisticalWarning, match="read as counts.*weights_type='sampling'"):
        guessed = MABLEAFTFitter().fit(df, "left", "right", **keywords)
    assert_same_fit(
        guessed, MABLEAFTFitter().fit(df, "left", "right", weights_type="counts", **keywords)
    )
    MABLEAFTFitter().fit(df.assign(w=1), "left", "right", **keywords)


@pytest.mark.parametrize(
    ("weight", "keywords", "lines"),
    [
        ([1, 3], {}, ["as = counts of equal rows", "observations = 864"]),
        ([1, 3], SAMPLING, ["as = sampling weights\n", "size = 345.60", "observations = 432"]),
        ([0.5, 1.5], {}, ["as = sampling weights\n", "size = 345.60"]),
        ([0.5, 1.5], {"weights_type": "counts"}, ["as = counts of equal rows"]),
    ],
)
def test_the_summary_states_the_reading(weight, keywords, lines, capsys):
    fitter = fit_survey(SURVEY.assign(w=weight * 216), **{"weights_col": "w"} | keywords)
    fitter.print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert all(line in printed for line in lines)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights_col": "w", "weights_type": "survey"}, "weights_type must be one of"),
        ({"weights_type": "sampling"}, "needs weights"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        fit_survey(SURVEY.assign(w=0.5), **keywords)


@pytest.mark.parametrize("scale", [1e-6, 1, 100])
def test_weights_that_are_not_whole_are_sampling_weights(Fitter, cosmesis, scale):
    weights = np.random.default_rng(1).uniform(0.2, 3, len(cosmesis))
    found = Fitter().fit(cosmesis.assign(w=scale * weights), "left", "right", weights_col="w")
    expected = Fitter().fit(cosmesis.assign(w=weights), "left", "right", **SAMPLING)
    pd.testing.assert_frame_equal(found.summary, expected.summary, rtol=1e-5)


def test_fractional_counts_keep_their_scale(cosmesis):
    def errors(weight, **arguments):
        fitter, df = MABLEAFTFitter(degree=0), cosmesis.assign(w=weight)
        return fitter.fit(df, "left", "right", weights_col="w", **arguments).standard_errors_

    np.testing.assert_allclose(errors(2.25, weights_type="counts"), errors(1) / 1.5, rtol=1e-5)
    np.testing.assert_allclose(errors(0.1 * 3 * 10), errors(3), rtol=1e-5)
