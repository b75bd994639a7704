import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, WeibullAFTFitter, WeibullFitter
from lifelines.datasets import load_rossi

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEFitter,
    MABLEPHFitter,
    compare_models,
    k_fold_cross_validation,
)

WEIBULL = {"degree": 0, "time_transform": "weibull"}


def test_equal_models_get_equal_rows(cosmesis):
    nudged = cosmesis.assign(left=cosmesis["left"].clip(1e-9))
    table = compare_models(
        [
            MABLEAFTFitter(**WEIBULL).fit(cosmesis, "left", "right"),
            MABLEPHFitter(**WEIBULL).fit(cosmesis.iloc[::-1], "left", "right"),
            WeibullAFTFitter().fit_interval_censoring(nudged, "left", "right", formula="treat"),
            smooth := MABLEAFTFitter(degree=2, time_transform="weibull").fit(
                cosmesis, "left", "right"
            ),
        ]
    )
    assert table.index.tolist() == [
        "MABLEAFTFitter (1)",
        "MABLEPHFitter",
        "WeibullAFTFitter",
        "MABLEAFTFitter (2)",
    ]
    expected = [-143.3208, 3, 292.6416, 286.6416 + 3 * np.log(94)]
    np.testing.assert_allclose(table.head(3), [expected] * 3, atol=1e-3)
    assert table["n_parameters"].iloc[3] == smooth.effective_df_


def test_one_sample_and_named_rows(durations):
    fitters = {"ours": MABLEFitter(**WEIBULL), "theirs": WeibullFitter()}
    table = compare_models(
        {k: f.fit_right_censoring(durations["T"], durations["E"]) for k, f in fitters.items()}
    )
    np.testing.assert_allclose(table.loc["ours"], table.loc["theirs"], atol=1e-4)


def test_incomparable_fits_are_refused(durations):
    ours = MABLEAFTFitter().fit_right_censoring(durations, "T", "E")
    for other, message in [
        (
            WeibullAFTFitter().fit(durations.assign(T=durations["T"] * 2), "T", "E"),
            "different data",
        ),
        (MABLEAFTFitter().fit_left_censoring(durations, "T", "E"), "different data"),
        (CoxPHFitter().fit(durations, "T", "E"), "no full likelihood"),
        (WeibullAFTFitter(), "not fitted"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare_models([ours, other])


@pytest.mark.parametrize("method", ["log_likelihood", "concordance_index"])
def test_cross_validation_matches_lifelines_fitter(mixed, method):
    df, fitters = (
        mixed.assign(left=mixed["left"].clip(1e-9)),
        [MABLEAFTFitter(**WEIBULL), WeibullAFTFitter()],
    )
    df = df[np.isfinite(df["right"])]
    ours, theirs = k_fold_cross_validation(fitters, df, "left", "right", 3, method, seed=0)
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    assert not hasattr(fitters[0], "params_")


def test_cross_validation_prefers_the_flexible_fit_on_two_modes(two_modes):
    flexible, rigid = (
        k_fold_cross_validation(MABLEAFTFitter(degree=degree), two_modes, "left", "right", seed=0)
        for degree in (12, 0)
    )
    assert len(flexible) == 5
    assert np.mean(flexible) > np.mean(rigid) + 0.02


def test_folds_keep_clusters_whole(mixed, monkeypatch):
    df, held_out = mixed.assign(cow=mixed.index // 3), []
    monkeypatch.setattr(MABLEAFTFitter, "score", lambda _, test, **kw: held_out.append(test) or 0)
    arguments = {"fitter_kwargs": {"cluster_col": "cow"}, "seed": 0}
    k_fold_cross_validation(MABLEAFTFitter(**WEIBULL), df, "left", "right", **arguments)
    folds = pd.concat(test.assign(fold=i) for i, test in enumerate(held_out))["fold"]
    assert (folds.groupby(df["cow"]).nunique() == 1).all()
    assert np.bincount(folds).tolist() == [30] * 5


@pytest.mark.parametrize(
    "theirs",
    [
        WeibullAFTFitter(penalizer=0.1),
        CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=3, penalizer=0.1),
    ],
    ids=["weibull", "spline"],
)
def test_a_lifelines_fit_is_compared_without_its_penalty(theirs):
    rossi = load_rossi()
    ours = MABLEAFTFitter().fit_right_censoring(rossi, "week", "arrest")
    table = compare_models([ours, theirs.fit(rossi, "week", "arrest")])
    found = table["log_likelihood"].iloc[1]
    assert found == pytest.approx(theirs.score(rossi) * len(rossi))
    assert found > theirs.log_likelihood_ + 1


@pytest.mark.parametrize(
    ("Theirs", "settings"),
    [
        (WeibullAFTFitter, {}),
        (CoxPHFitter, {"baseline_estimation_method": "spline", "n_baseline_knots": 2}),
    ],
)
def test_a_lifelines_fit_is_cross_validated_without_its_penalty(mixed, Theirs, settings):
    df, fits = mixed.query("0 < left < right"), []

    class Recording(Theirs):
        def fit_interval_censoring(self, train, *bounds):
            fits.append((self, df.drop(train.index)))
            return super().fit_interval_censoring(train, *bounds)

    fitter = Recording(penalizer=0.5, **settings)
    scores = k_fold_cross_validation(fitter, df, "left", "right", 2, seed=0)
    for score, (fit, held_out) in zip(scores, fits, strict=True):

        def survival(times, fit=fit, held_out=held_out):
            curves = fit.predict_survival_function(held_out, np.unique(times.clip(upper=1e3)))
            return np.diag(curves.loc[times.clip(upper=1e3)])

        chances = survival(held_out["left"]) - survival(held_out["right"])
        assert score == pytest.approx(np.log(chances).mean(), abs=1e-6)
