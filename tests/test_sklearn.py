import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import BaggingRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from sksurv import metrics as sksurv_metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from lifelines_mable import MABLEAFTFitter, metrics
from lifelines_mable.sklearn import MABLERegressor

FEATURES, BOUNDS = ["x1", "x2"], ["left", "right"]


class WithPlainTarget(MABLERegressor):
    """scikit-learn's checks pass one number for each row, which here becomes a short interval."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self._censored(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._censored(y), sample_weight)

    @staticmethod
    def _censored(y):
        return None if y is None else np.c_[np.asarray(y), 1.1 * np.asarray(y)]


# Their tables are tiny and their weights fractional, and the fitter says so.
@pytest.mark.filterwarnings(
    "ignore::lifelines.exceptions.StatisticalWarning",
    "ignore::lifelines.exceptions.ConvergenceWarning",
    "ignore::sklearn.exceptions.SkipTestWarning",
)
def test_the_estimator_checks_of_scikit_learn():
    # Two of them have more features than rows, which takes a penalty.
    results = check_estimator(WithPlainTarget(degree=0, penalizer=0.01), on_fail=None)
    failed = {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }
    assert list(failed) == ["check_supervised_y_2d"], failed
    assert sum(each["status"] == "passed" for each in results) > 50


def test_it_is_the_fitter(Fitter, cured):
    model = Fitter.__name__[5:-6].lower()
    regressor = MABLERegressor(model, degree=2, cure="1").fit(cured[FEATURES], cured[BOUNDS])
    fitter = Fitter(degree=2).fit(cured, *BOUNDS, cure="1")
    np.testing.assert_allclose(regressor.predict(cured[FEATURES]), fitter.predict_median(cured))
    assert regressor.score(cured[FEATURES], cured[BOUNDS]) == pytest.approx(fitter.score(cured))


def test_all_forms_of_the_data_agree(durations):
    X, time, seen = durations[FEATURES], durations["T"], durations["E"] == 1
    expected = MABLEAFTFitter(degree=1).fit_right_censoring(durations, "T", "E").predict_median(X)
    structured = np.array(list(zip(seen, time, strict=True)), [("dead", "?"), ("days", "f8")])
    bounds = pd.DataFrame({"a": time, "b": time.where(seen)}).set_axis(durations.index + 1)
    clashing = X.set_axis(["lower bound", "sample_weight"], axis=1)
    for features, y in [
        (X.to_numpy(), structured),
        (sparse.csr_array(X), bounds.to_numpy().tolist()),
        (X.set_axis([5, 3], axis=1), bounds),
        (clashing, bounds),
    ]:
        regressor = MABLERegressor(degree=1).fit(features, y)
        np.testing.assert_allclose(regressor.predict_median(features), expected, rtol=1e-6)
    assert list(clashing) == ["lower bound", "sample_weight"]


def test_y_goes_by_position_and_a_series_of_weights_by_label(mixed):
    X, y, weights = mixed[FEATURES], mixed[BOUNDS], pd.Series(mixed.index % 3)
    expected = MABLERegressor(degree=0).fit(X, y, weights).predict(X)
    found = MABLERegressor(degree=0).fit(X, y, weights[::-1]).predict(X)
    np.testing.assert_array_equal(found, expected)
    relabelled = (each.set_axis(mixed.index[::-1]) for each in (y, weights))
    with pytest.raises(ValueError, match="matches them by position"):
        MABLERegressor(degree=0).fit(X, *relabelled)
    found = MABLERegressor(degree=0).fit(X, y.set_axis(y.index + 1), weights).predict(X)
    np.testing.assert_array_equal(found, expected)


def test_sample_weights(mixed):
    counts, regressor = mixed.index.to_numpy() % 3, MABLERegressor(degree=0)
    X, y = mixed[FEATURES].to_numpy(), mixed[BOUNDS].to_numpy()
    repeated = X.repeat(counts, axis=0), y.repeat(counts, axis=0)
    weighted, plain = clone(regressor).fit(X, y, counts), clone(regressor).fit(*repeated)
    np.testing.assert_allclose(weighted.predict(X), plain.predict(X), rtol=1e-6)
    assert weighted.score(X, y, counts) == pytest.approx(plain.score(*repeated))
    assert weighted.score(X, y) == pytest.approx(plain.score(X, y))
    sampled = regressor.set_params(weights_type="sampling").fit(X, y, counts / 7)
    np.testing.assert_allclose(sampled.predict(X), plain.predict(X), rtol=1e-4)


def test_pipeline_grid_search_and_permutation_importance(mixed):
    X = mixed[["x1"]].assign(arm=np.where(mixed["x2"] > 0, "a", "b"), noise=mixed.index % 7)
    y, weights = mixed[BOUNDS], 1 + mixed.index.to_numpy() % 2
    coder = ColumnTransformer(
        [("levels", OneHotEncoder(drop="first"), ["arm"])], remainder=StandardScaler()
    )
    pipeline = Pipeline([("code", coder), ("mable", MABLERegressor(degree=0))])
    grid = {"mable__model": ["aft", "po"], "mable__penalizer": [0.0, 5.0]}
    search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2, error_score="raise")
    search.fit(X, y, mable__sample_weight=weights)

    table = X.join(y).assign(w=weights)
    scores = [
        MABLEAFTFitter(degree=0)
        .fit(table.iloc[train], *BOUNDS, weights_col="w")
        .score(table.iloc[test].drop(columns="w"))
        for train, test in KFold(3).split(X)
    ]
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(np.mean(scores))
    assert search.best_params_["mable__penalizer"] == 0
    found = permutation_importance(search, X, y, n_repeats=3, random_state=0).importances_mean
    assert min(found[:2]) > 10 * abs(found[2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y[:, 0], "two columns"),
        (lambda y: y[:-1], "149 values. It needs 150"),
        (lambda y: y[:, ::-1], "lower bound"),
        (lambda y: np.c_[y[:, 0], np.isfinite(y[:, 1])], "event indicator"),
        (lambda y: np.rec.fromarrays(y.T), "boolean event"),
        (lambda y: np.rec.fromarrays([y[:, 0] > 1, y[:, 0] * np.nan]), "missing values"),
        (lambda y: np.where(np.arange(150)[:, None] == 3, np.nan, y), "both missing in row 3"),
    ],
)
def test_a_bad_target_leaves_the_fit_whole(mixed, change, message):
    regressor = MABLERegressor(degree=0).fit(mixed[FEATURES], mixed[BOUNDS])
    before = regressor.predict(mixed[FEATURES])
    with pytest.raises(ValueError, match=message):
        regressor.fit(mixed[["x1"]], change(mixed[BOUNDS].to_numpy()))
    np.testing.assert_array_equal(regressor.predict(mixed[FEATURES]), before)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ConvergenceWarning")
def test_events_before_times_are_not_read_as_bounds_unseen(durations):
    with pytest.raises(ValueError, match="only 0 and 1"):
        MABLERegressor(degree=0).fit(durations[FEATURES], np.c_[durations["E"], 1 + durations["T"]])


def test_a_blank_row_is_not_skipped(mixed):
    regressor = MABLERegressor(degree=0, formula="x1").fit(mixed[FEATURES], mixed[BOUNDS])
    with pytest.raises(ValueError, match="missing values in row -1"):
        regressor.predict(mixed[FEATURES].reindex([0, -1, 1]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_regressor_opens(cosmesis):
    regressor = pickle.loads((Path(__file__).parent / "stored/regressor.pkl").read_bytes())
    X, y = cosmesis[["treat"]], cosmesis[BOUNDS]
    assert regressor.score(X, y) * len(X) == pytest.approx(-143.321, abs=1e-3)
    np.testing.assert_allclose(clone(regressor).fit(X, y).predict(X), regressor.predict(X))


def test_the_package_needs_no_scikit_learn():
    code = """
import sys
sys.modules["sklearn"] = None
import lifelines_mable as m
m.MABLEAFTFitter().fit(m.datasets.load_breast_cosmesis(), "left", "right")
try:
    m.sklearn
except ImportError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True)
    assert "Install the extra" in done.stdout


@pytest.fixture
def events(durations):
    return durations[FEATURES], Surv.from_arrays(durations["E"] == 1, durations["T"])


@pytest.mark.parametrize("model", ["aft", "ph", "po"])
@pytest.mark.parametrize(
    "scorer",
    [
        partial(sksurv_metrics.as_concordance_index_ipcw_scorer, tau=3),
        partial(sksurv_metrics.as_cumulative_dynamic_auc_scorer, times=[1, 2]),
        partial(sksurv_metrics.as_integrated_brier_score_scorer, times=[1, 2]),
    ],
    ids=["concordance", "auc", "brier"],
)
def test_the_scorers_of_scikit_survival_agree_with_a_cox_model(events, model, scorer):
    regressor = MABLERegressor(model, degree=0)
    expected = scorer(CoxPHSurvivalAnalysis()).fit(*events).score(*events)
    for estimator in (regressor, Pipeline([("scale", StandardScaler()), ("model", regressor)])):
        scored = scorer(estimator).fit(*events)
        assert scored.score(*events) == pytest.approx(expected, abs=0.01)
        np.testing.assert_array_equal(scored.predict(events[0]), estimator.predict(events[0]))


def test_risk_scores_are_finite_where_medians_are_not(cured):
    X = cured[FEATURES]
    regressor = MABLERegressor(degree=0, cure=True).fit(X, cured[BOUNDS])
    index = metrics.interval_concordance_index(*cured[BOUNDS].T.values, -regressor.predict_risk(X))
    assert index == regressor.fitter_.concordance_index_


@pytest.mark.parametrize("quantity", ["survival_function", "cumulative_hazard"])
def test_curves_and_coefficients_are_the_fitters(events, quantity):
    regressor, X = MABLERegressor(degree=1, ancillary="x1").fit(*events), events[0][:3]
    theirs = getattr(regressor.fitter_, f"predict_{quantity}")
    ours = getattr(regressor, f"predict_{quantity.removesuffix('_function')}_function")
    np.testing.assert_allclose(ours(X, return_array=True), theirs(X).T)
    np.testing.assert_allclose([curve.y for curve in ours(X)], theirs(X, times=ours(X)[0].x).T)
    assert [curve(99.5) for curve in ours(X)] == pytest.approx(theirs(X, times=99.5).iloc[0])
    np.testing.assert_array_equal(regressor.coef_, regressor.fitter_.params_["gamma_"])
    assert not hasattr(MABLERegressor(), "coef_")


def test_features_can_be_selected_by_their_coefficients(events):
    X = events[0].assign(noise=np.random.default_rng(0).normal(size=len(events[0])))
    selector = RFE(MABLERegressor(degree=0), n_features_to_select=2).fit(X, events[1])
    assert list(selector.get_feature_names_out()) == FEATURES


def test_the_form_of_y_decides_what_is_predicted(events):
    X, y = events
    regressor = MABLERegressor(degree=0).fit(X, y)
    for each in (regressor, pickle.loads(pickle.dumps(regressor))):
        np.testing.assert_array_equal(each.predict(X), regressor.predict_risk(X))
    medians = regressor.predict_median(X)
    regressor.fit(X, np.c_[y["time"], np.where(y["event"], y["time"], np.inf)])
    np.testing.assert_allclose(regressor.predict(X), medians)


def test_scorers_see_risks_through_an_ensemble_or_a_subclass(events):
    class Subclass(MABLERegressor):
        def predict(self, X):
            return super().predict(X)

    X, y = events[0].to_numpy(), events[1]
    expected = sksurv_metrics.as_concordance_index_ipcw_scorer(CoxPHSurvivalAnalysis(), tau=3)
    for each in (Subclass(degree=0), BaggingRegressor(MABLERegressor(degree=0), 3, random_state=0)):
        scored = sksurv_metrics.as_concordance_index_ipcw_scorer(each, tau=3).fit(X, y)
        assert scored.score(X, y) == pytest.approx(expected.fit(X, y).score(X, y), abs=0.02)


def test_predictions_extend_a_spline(events):
    found, expected = (
        MABLERegressor(degree=0, formula=f"bs(x1, df=3{more})").fit(*events)
        for more in ("", ", extrapolation='extend'")
    )
    beyond = 1.2 * events[0]
    for method in ("predict", "predict_median"):
        with pytest.warns(StatisticalWarning, match="extends a spline"):
            values = getattr(found, method)(beyond)
        np.testing.assert_allclose(values, getattr(expected, method)(beyond))


def test_coefficients_line_up_with_the_features_or_do_not_exist(events):
    X, y = (
        events[0].assign(arm=np.resize(["a", "b"], 150), site=np.resize([*"abc"], 150)),
        events[1],
    )
    regressor = MABLERegressor(degree=0, formula="arm + x2 + x1").fit(X, y)
    params = regressor.fitter_.params_["gamma_"]
    assert regressor.coef_.tolist() == [params["x1"], params["x2"], params["arm[T.b]"], 0]
    for formula in (None, "x1 * x2", "bs(x1, df=4)"):
        selector = SelectFromModel(MABLERegressor(degree=0, formula=formula)).fit(X, y)
        with pytest.raises(ValueError, match="should have `coef_`"):
            selector.get_support()


def test_a_feature_keeps_one_coefficient_beside_steps_in_time(cosmesis):
    X, y = 1 * (cosmesis[["treat"]] == "RCT"), cosmesis[["left", "right"]]
    regressor = MABLERegressor("ph", penalizer="auto", time_varying_effects="treat").fit(X, y)
    assert regressor.coef_.tolist() == regressor.fitter_.params_.tolist()
    assert regressor.fitter_.time_varying_effects_["effective_df"].item() > 1
    assert np.diff(regressor.predict_risk(pd.DataFrame({"treat": [0, 1]}))) > 0
