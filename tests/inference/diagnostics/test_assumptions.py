"""`check_assumptions`, and the model check of the summary."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import ConvergenceWarning
from matplotlib import pyplot
from scipy import stats

import lifelines_mable as mable
from lifelines_mable import MABLEAFTFitter, MABLEPOFitter, simulate
from lifelines_mable.inference.diagnostics import _quick_check

WEIBULL = {"degree": 0, "time_transform": "weibull"}
LAW, VISITS = stats.weibull_min(2, scale=2), simulate.inspections(12, 2.0, exact_share=0)


def fit(df, Fitter=MABLEAFTFitter, **arguments):
    return Fitter(**WEIBULL).fit(df, "left", "right", **arguments)


def table(df, **arguments):
    found = fit(df, **arguments).check_assumptions(df, advice=False)
    return found.set_index(["check", "term"]).sort_index()


def summary_line(fitter, capsys):
    fitter.print_summary(style="ascii")
    return " ".join(capsys.readouterr().out.split("model check = ")[1].split("\n\n")[0].split())


def test_the_table_holds_likelihood_ratios_of_refits(cured, capsys):
    df = cured.assign(g=np.array(list("abc"))[cured.index % 3])
    found, plain, one = table(df), fit(df), fit(df, cure="1")
    assert not capsys.readouterr().out
    assert list(found.columns) == ["statistic", "df", "p", "AIC_change"]
    pairs = {
        ("spread", "g"): (fit(df, ancillary="g"), plain, 2),
        ("cure", "Intercept"): (one, plain, 1),
        ("cure", "x2"): (fit(df, cure="x2"), one, 1),
    }
    for key, (larger, smaller, count) in pairs.items():
        ratio = 2 * (larger.log_likelihood_ - smaller.log_likelihood_)
        p = stats.chi2.sf(ratio, count) / (2 if key[1] == "Intercept" else 1)
        np.testing.assert_allclose(
            found.loc[key], [ratio, count, p, larger.AIC_ - plain.AIC_], 1e-5
        )
    odds = [np.nan] * 3 + [fit(df, MABLEPOFitter).AIC_ - plain.AIC_]
    np.testing.assert_allclose(found.loc["link", "PO"], odds)


def test_the_spread_test_is_lifelines_likelihood_ratio(durations):
    ours = MABLEAFTFitter(**WEIBULL).fit_right_censoring(durations, "T", "E")
    larger, smaller = (WeibullAFTFitter().fit(durations, "T", "E", a) for a in ("x1", None))
    found = ours.check_assumptions(durations, advice=False).iloc[0]
    assert (found["check"], found["term"]) == ("spread", "x1")
    ratio = 2 * (larger.log_likelihood_ - smaller.log_likelihood_)
    assert found["statistic"] == pytest.approx(ratio, abs=1e-3)


def test_terms_are_tested_whole_and_only_where_the_model_lacks_them(cured):
    found = table(cured, formula="bs(x1, df=3) + x2 + x1:x2", ancillary="x2", cure="x1")
    assert found["df"].dropna().to_dict() == {
        ("spread", "bs(x1, df=3)"): 3,
        ("spread", "x1:x2"): 1,
        ("spread", "x1"): 1,
        ("cure", "bs(x1, df=3)"): 2,
        ("cure", "x2"): 1,
        ("cure", "x1:x2"): 1,
        ("time", "bs(x1, df=3)"): 3,
        ("time", "x2"): 1,
        ("time", "x1:x2"): 1,
    }


def test_copies_in_a_cluster_and_the_scale_of_sampling_weights_add_no_evidence(cured):
    plain, copies = table(cured), pd.concat([cured.assign(c=cured.index)] * 4, ignore_index=True)
    clustered = table(copies, cluster_col="c")
    np.testing.assert_allclose(clustered["statistic"], plain["statistic"], rtol=1e-4)
    assert (clustered["p"] >= plain["p"]).drop("link").all()
    counted = table(cured.assign(w=4), weights_col="w")
    np.testing.assert_allclose(counted["statistic"], 4 * plain["statistic"], rtol=1e-4)
    sampled = table(cured.assign(w=400), weights_col="w", weights_type="sampling")
    pd.testing.assert_frame_equal(sampled, plain, rtol=1e-4)


@pytest.mark.parametrize(
    ("truth", "Fitter", "expected"),
    [
        (
            {"cure": (-1, 0, 1)},
            MABLEAFTFitter,
            "MABLEAFTFitter().fit(df, 'left', 'right', cure='`x 2`')",
        ),
        (
            {"ancillary": (0, 0.5)},
            MABLEAFTFitter,
            "MABLEAFTFitter().fit(df, 'left', 'right', ancillary='`x 2`')",
        ),
    ],
)
def test_the_advice_is_a_call_that_passes(truth, Fitter, expected, capsys):
    df = simulate.sample(300, LAW, VISITS, seed=0, **truth).rename(columns={"x2": "x 2"})
    fitter = fit(df, Fitter)
    assert "FAILED" in summary_line(fitter, capsys)
    fitter.check_assumptions(df)
    *found, call = capsys.readouterr().out.splitlines()
    settings = "(degree=0, time_transform='weibull')."
    assert call.strip() == expected.replace("().", settings)
    assert any("depends on 'x 2'" in line for line in found)
    refit = eval(call.strip(), vars(mable) | {"df": df})
    refit.check_assumptions(df)
    assert capsys.readouterr().out == "No check speaks against this model at level 0.01.\n"
    assert "no problem found" in summary_line(refit, capsys)


@pytest.mark.filterwarnings("ignore:The log-likelihood is .* below that of a plain")
@pytest.mark.parametrize("settings", [{}, {"degree": 0, "penalizer": 0.02}, {"tau": 40}])
def test_advice_always_lowers_the_aic_so_it_ends(settings, capsys):
    """Under proportional hazards a spread is found, which only the worse AFT model can have."""
    law, seen = simulate.LogNormalMixture(), simulate.right_censoring(8)
    df = simulate.sample(250, law, seen, coef=(1, -1), link="ph", seed=3).assign(spare=0)
    fitters = [MABLEAFTFitter(**settings).fit(df, "left", "right", formula="x1 + x2")]
    for _ in range(6):
        fitters[-1].check_assumptions(df, 0.5)
        *_, promise, call = ["", *capsys.readouterr().out.splitlines()]
        if not call.startswith("    MABLE"):
            break
        fitters.append(eval(call.strip(), vars(mable) | {"df": df}))
        assert (change := fitters[-1].AIC_ - fitters[-2].AIC_) < 0
        assert f"(AIC {change:+.1f})" in promise
    assert 1 < len(fitters) < 6
    assert call.endswith(("Keep this model.", "at level 0.5."))


def test_the_advised_call_keeps_held_coefficients_and_leaves_spare_columns_out(capsys):
    df = simulate.sample(300, LAW, VISITS, ancillary=(0, 0.3), seed=0)
    fit(df, fixed_params={"x1": 0.5}, robust=True).check_assumptions(df.assign(note="a"))
    named = "formula='x1 + x2', robust=True, fixed_params={'x1': 0.5}, ancillary='x2')\n"
    assert capsys.readouterr().out.endswith(named)


@pytest.mark.parametrize(
    ("truth", "arguments"),
    [
        ({"ancillary": (0, 0.3)}, {}),
        ({"ancillary": (0.5, 0.3)}, {"ancillary": "x1"}),
        ({"cure": (-1, 0, 1)}, {"cure": "1"}),
    ],
)
def test_the_summary_names_a_term_that_has_no_effect_of_its_own(truth, arguments, capsys):
    df = simulate.sample(400, LAW, VISITS, coef=(1, 0), seed=0, **truth)
    df["x2"] = df["x2"].map({-1: "a", 1: "b"})
    line = summary_line(fitter := fit(df, **arguments), capsys)
    assert re.search("FAILED: .* depends on 'x2'", line)
    assert summary_line(pickle.loads(pickle.dumps(fitter)), capsys) == line


def test_the_score_test_is_koenkers_for_log_normal_times():
    df = simulate.sample(2000, stats.lognorm(1), coef=[0.5], ancillary=[0.15], seed=0)
    fitter = MABLEAFTFitter(degree=0, time_transform="lognormal").fit(df, "left", "right")
    line = np.polynomial.Polynomial.fit(df["x1"], np.log(df["left"]), 1)
    squares = (np.log(df["left"]) - line(df["x1"])) ** 2
    expected = len(df) * np.corrcoef(squares, df["x1"])[0, 1] ** 2
    check, _, p = fitter._result.term_check
    assert (check, stats.chi2.isf(p / 2, 1)) == ("spread", pytest.approx(expected, rel=0.1))


def test_a_rare_level_raises_few_false_alarms():
    """Without the floor on a small group's variance, a fifth of these fail."""
    rare = pd.DataFrame({"rare": np.arange(100) < 7})
    samples = (simulate.sample(100, LAW, coef=[0], covariates=rare, seed=i) for i in range(60))
    assert sum(fit(df)._result.term_check.p < 0.05 for df in samples) <= 6


def test_the_summary_is_quiet_on_rossi_and_checks_once_when_asked(capsys, monkeypatch):
    calls, p_values = [], _quick_check._p_values
    monkeypatch.setattr(_quick_check, "_p_values", lambda r: calls.append(1) or p_values(r))
    fitter = MABLEAFTFitter().fit_right_censoring(load_rossi(), "week", "arrest")
    assert not calls
    assert "no problem found" in summary_line(fitter, capsys) == summary_line(fitter, capsys)
    assert calls == [1]


def test_the_summary_respects_clusters_and_thins_a_large_sample(capsys):
    df = simulate.sample(150, LAW, VISITS, seed=0)
    copies = pd.concat([df.assign(c=df.index)] * 30)
    assert "FAILED" in summary_line(fit(copies.drop(columns="c")), capsys)
    assert "no problem found" in summary_line(fit(copies, cluster_col="c"), capsys)
    large = simulate.sample(9000, LAW, VISITS, ancillary=(0.1, -0.1), seed=0)
    assert "FAILED: the spread" in summary_line(fit(large), capsys)
    assert "not run" in summary_line(fit(df, formula="1"), capsys)


def test_the_summary_names_a_plateau_that_no_covariate_moves(capsys):
    df = simulate.sample(300, LAW, VISITS, cure=[-1.0], seed=0)
    assert "FAILED: some subjects seem never to have the event" in summary_line(fit(df), capsys)
    assert "no problem found" in summary_line(fit(df, cure="1"), capsys)


def test_the_linear_transform_is_checked_on_the_default_baseline(cosmesis, capsys):
    paper = MABLEAFTFitter(tau=100, x0={"treat": "RCT"}, degree=6).fit(cosmesis, "left", "right")
    found = paper.check_assumptions(cosmesis)
    assert "default time_transform" in capsys.readouterr().out
    assert found["statistic"][0] == pytest.approx(2 * (143.3208 - 140.44654), abs=1e-3)


def test_a_spread_that_collapses_is_no_evidence(durations):
    alone = durations.index == durations["E"].idxmax()
    df = durations.assign(rare=alone)
    fitter = MABLEAFTFitter(**WEIBULL).fit_right_censoring(df, "T", "E")
    with pytest.warns(ConvergenceWarning, match=r"\('spread', 'rare'\).* are NaN"):
        assert np.isnan(fitter.check_assumptions(df, advice=False)["p"][2])


def test_plots_have_a_panel_for_each_covariate(cured):
    df = cured.assign(**{"$g$": np.array(list("abcdefg"))[cured.index % 7]})
    fit(df, cure="1").check_assumptions(df, advice=False, show_plots=True)
    panels = {ax.get_title(): len(ax.lines) for ax in pyplot.gcf().axes}
    assert panels == {"x2": 4, "x1": 6, r"\$g\$": 10}


def test_refusals(cured):
    with pytest.raises(ValueError, match="not the table that the model was fitted on"):
        fit(cured).check_assumptions(cured.head(50))
    with pytest.raises(ValueError, match="p_value_threshold"):
        fit(cured).check_assumptions(cured, 5)
