"""Fits and their methods leave the warning filters alone, in any number of threads."""

import inspect
import pickle
import sys
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter

import lifelines_mable as mable
from lifelines_mable._lock import PANDAS_LOCK
from lifelines_mable.engine.likelihood._formulas import _second_order
from lifelines_mable.sklearn import MABLERegressor

ARGUMENTS = {"kind": "deviance", "t": 9, "n_draws": 2, "n_resamples": 2}
ARGUMENTS |= {"p": 0.5, "times": [5, 9]}
FORMULA = "treat + bs(age, df=3) + C(old) + I(age.abs() > 44)"


@pytest.fixture
def df(cosmesis):
    rows = cosmesis.index
    df = cosmesis.astype({"treat": str}).assign(
        age=40 + rows % 9, old=rows % 4 == 0, w=1 + rows % 2
    )
    return df.assign(c="c" + (rows // 2).astype(str)).set_axis("p" + rows.astype(str))


@pytest.fixture
def unguarded(monkeypatch):
    """Collect the lines of the package that save the filters without holding the lock."""
    lines, enter = set(), warnings.catch_warnings.__enter__

    def spy(self):
        ours = [f for f in traceback.extract_stack() if f.filename.startswith(mable.__path__[0])]
        if ours and not PANDAS_LOCK._is_owned():
            lines.add(" > ".join(f"{frame.name}:{frame.lineno}" for frame in ours))
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    return lines


def use_all_members(fitter, df):
    known = {"df": df, "other": fitter, **ARGUMENTS}
    for name in dir(type(fitter)):
        skipped = ("_", "fit", "plot", *("predict_cure",) * (not fitter._result.model.extras.cure))
        if not name.startswith(skipped) and callable(member := getattr(fitter, name, 0)):
            takes_either = name in ("predict_marginal", "predict_with_confidence")
            given = {"df": df, "t": 9, "quantity": "survival_function"} if takes_either else known
            if name == "predict_ratio":
                if not (variables := fitter._result.design.mains()[0][1].names):
                    continue
                given = known | {"at": {variables[0]: df[variables[0]].dropna().unique()[:2]}}
            member(**{k: given[k] for k in inspect.signature(member).parameters if k in given})


@pytest.mark.filterwarnings("ignore:Profile limits ignore robust")
@pytest.mark.parametrize("formula", [None, FORMULA])
def test_pandas_saves_the_filters_only_under_the_lock(df, formula, unguarded):
    keywords = {
        "formula": formula,
        "cluster_col": "c",
        "weights_col": "w",
        "weights_type": "sampling",
    }
    messy = df.reindex([*df.index, "blank"]).rename(columns={"left": "Left"})
    fitter = mable.MABLEPHFitter(degree=0, time_transform="weibull", x0={"treat": "RT"})
    use_all_members(
        pickle.loads(pickle.dumps(fitter.fit(messy, "left", "right", **keywords))), messy
    )
    fitter.predict_median(df.iloc[0])
    fitter.predict_marginal(messy, at={"treat": ["RT", "RCT"]}, contrast="ratio", t=9)
    regressor = MABLERegressor(degree=0).fit(df[["treat"]], df[["left", "right"]], df["w"])
    regressor.score(df[["treat"]], df[["left", "right"]])
    regressor.predict(df[["treat"]])
    alone = mable.MABLEFitter(degree=1).fit_right_censoring(list("123456789"), entry=[0] * 9)
    use_all_members(alone, df)
    mable.compare_models([fitter, fitter])
    mable.k_fold_cross_validation(fitter, messy, "left", "right", 2, seed=0, fitter_kwargs=keywords)
    curves = fitter.predict_survival_function(df, [9, 30])
    mable.metrics.integrated_interval_brier_score(df["left"].astype(str), df["right"], curves)
    mable.metrics.interval_concordance_index(df["left"], df["right"], df["age"].astype(str))
    mable.intervals_from_visits(df.assign(day=1, sick=0)[["c", "day", "sick"]], "c", "day", "sick")
    mable.logrank_test(messy, "left", "right", "treat", "old")
    mable.turnbull(messy, "left", "right", "treat")
    mable.cross_val_predict(fitter, messy, "left", "right", [9], 2, 0, fitter_kwargs=keywords)
    mable.metrics.calibration(df["left"], df["right"], 1 - curves.loc[9], 9)
    (pooled := mable.pool([fitter, pickle.loads(pickle.dumps(fitter))])).term_tests(df)
    pooled.summary.join(pooled.params_.rename("mean"))
    mable.datasets.load_breast_cosmesis()
    mable.simulate.sample(9, mable.simulate.LogNormalMixture(), seed=0)
    assert not unguarded, "\n".join(sorted(unguarded))


@pytest.mark.filterwarnings("ignore:The 4 strata have only")
def test_so_do_episodes_and_strata(episodes, unguarded):
    df, keywords = episodes.astype({"x2": str}), {"id_col": "id", "start_col": "start"}
    keywords |= {"strata": ["site", "x2"], "formula": "x1"}
    fitter = mable.MABLEAFTFitter(degree=0, time_transform="weibull")
    fitter = pickle.loads(pickle.dumps(fitter.fit(df, "left", "right", **keywords)))
    use_all_members(fitter, df)
    fitter.predict_median(df, conditional_after=df.groupby("id")["start"].max())
    mable.compare_models([fitter])
    assert not unguarded, "\n".join(sorted(unguarded))


@pytest.mark.filterwarnings("ignore:.* infinite:lifelines.exceptions.StatisticalWarning")
def test_so_do_a_spread_and_a_cure(cured, unguarded):
    df = cured.set_axis("p" + cured.index.astype(str))
    extra = pd.DataFrame({"g": np.where(cured.index % 2, "a", "b")}, df.index)
    fitter, blocks = mable.MABLEAFTFitter(degree=0), {"ancillary": extra[::-1], "cure": "x2"}
    use_all_members(
        pickle.loads(pickle.dumps(fitter.fit(df, "left", "right", **blocks))), df.join(extra)
    )
    fitter.predict_hazard(df, times=[1], ancillary=extra)
    fitter.print_summary(style="latex")
    mable.k_fold_cross_validation(fitter, df, "left", "right", 2, seed=0, fitter_kwargs=blocks)
    use_all_members(mable.MABLEFitter(degree=0).fit(df["left"], df["right"], cure=True), df)
    assert not unguarded, "\n".join(sorted(unguarded))


def test_so_does_a_random_intercept(clustered, unguarded):
    df = clustered[:80].assign(group=lambda df: "g" + df["group"].astype(str))
    fitter = mable.MABLEAFTFitter(degree=0, time_transform="weibull")
    fitter.fit(df, "left", "right", frailty_col="group", timeline=[1])
    use_all_members(fitter := pickle.loads(pickle.dumps(fitter)), df)
    fitter.predict_with_confidence(df[:2], "percentile", frailty="group")
    mable.simulate.sample(4, mable.simulate.LogNormalMixture(), groups=list("aabb"), frailty_sd=1)
    assert not unguarded, "\n".join(sorted(unguarded))


def test_so_do_competing_risks(unguarded):
    laws, visits = [mable.simulate.LogNormalMixture()] * 2, mable.simulate.inspections()
    df = mable.simulate.competing_risks(60, laws, visits, coef=[[0], [0]], seed=0)
    df = df.assign(cause=df["cause"].map({1: "a", 2: "b"}), g=["u", "v"] * 30)
    fitter = mable.MABLECompetingRisksFitter(degree=0, time_transform="weibull")
    fitter = pickle.loads(pickle.dumps(fitter.fit(df, "left", "right", "cause", formula="g")))
    known = {"df": df, "cause": "a", "at": {"g": ["u", "v"]}, "t": 2, "n_resamples": 2}
    for name in dir(type(fitter)):
        member = 0 if name.startswith(("_", "fit", "plot")) else getattr(fitter, name, 0)
        if callable(member):
            member(**{k: known[k] for k in inspect.signature(member).parameters if k in known})
    assert not unguarded, "\n".join(sorted(unguarded))


def test_so_do_dated_windows(cases, windows, unguarded):
    days = pd.to_datetime((cases.iloc[:, :5] - [0, 1, 0, 1, 1]).stack(), unit="D").unstack()
    df = days.astype({"left": str, "limit": object}).assign(x1=cases["x1"])
    fitter = mable.MABLEAFTFitter(degree=0, time_transform="lognormal")
    use_all_members(pickle.loads(pickle.dumps(fitter.fit(df, "left", "right", **windows))), df)
    arrays = {"origin": df[["earliest", "latest"]], "right_truncation": "1970-02-10", "unit": "W"}
    use_all_members(mable.MABLEFitter(degree=0).fit(df["left"], df["right"], **arrays), df)
    mable.simulate.line_list(9, mable.simulate.LogNormalMixture(), coef=[1], seed=0)
    assert not unguarded, "\n".join(sorted(unguarded))


@pytest.fixture
def _frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("_frequent_switches")
def test_fits_in_threads(Fitter, df):
    def summary(_):
        return Fitter(degree=0).fit(df, "left", "right", formula=FORMULA).summary

    expected, before = summary(0), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        summaries = list(pool.map(summary, range(8)))
    assert warnings.filters == before
    for found in summaries:
        pd.testing.assert_frame_equal(found, expected)


# lifelines silences its own warnings by filters, which do not hold in threads.
@pytest.mark.filterwarnings("ignore::RuntimeWarning:autograd", "ignore:Unknown solver options")
@pytest.mark.usefixtures("_frequent_switches")
def test_a_first_fit_beside_a_fit_of_lifelines(durations):
    def theirs():
        return WeibullAFTFitter().fit(durations, "T", "E").standard_errors_

    def ours():
        _second_order.cache_clear()
        return (
            mable.MABLEPHFitter(degree=1).fit_right_censoring(durations, "T", "E").standard_errors_
        )

    their_errors, our_errors = theirs(), ours()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(lambda: [theirs() for _ in range(3)])
        while not other.done():
            np.testing.assert_allclose(ours(), our_errors)
    np.testing.assert_allclose(other.result(), [their_errors] * 3)


def test_refits_in_threads_do_not_wait_for_their_caller(cosmesis):
    fitter = mable.MABLEAFTFitter(degree=0).fit(cosmesis, "left", "right")
    with joblib.parallel_config("threading"):
        assert fitter.bootstrap(cosmesis, 4, seed=0, n_jobs=2).n_failed == 0
        assert len(mable.k_fold_cross_validation(fitter, cosmesis, "left", "right", n_jobs=2)) == 5
