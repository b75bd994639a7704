"""Random intercepts: against reference values, a direct likelihood and invariances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.datasets import load_dd, load_recur
from scipy import special, stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLEPHFitter,
    MABLEPOFitter,
    k_fold_cross_validation,
    simulate,
)

WEIBULL = {"degree": 0, "time_transform": "weibull"}
SMOOTH = {"degree": 8, "degree_selection": "smooth", "time_transform": "lognormal"}
SD = ("frailty_", "sd")
NODES = np.linspace(-7, 7, 141)
SHARES = special.softmax(-(NODES**2) / 2)


def fit(fitter, df, **arguments):
    arguments = {"formula": "x1 + x2", "frailty_col": "group"} | arguments
    return fitter.fit(df, "left", "right", **arguments)


@pytest.fixture(scope="module")
def families():
    """Groups of three that cut across two sites, with a cure, counts and delayed entry."""
    truth = {"cure": [-1.2], "groups": np.arange(180) // 3, "frailty_sd": 0.5}
    visits = simulate.inspections(14, 3, exact_share=0)
    df = simulate.sample(180, stats.weibull_min(2, scale=2), visits, seed=1, **truth)
    is_exact = (df.index % 5 == 0) & np.isfinite(df["right"])
    df.loc[is_exact, ["left", "right"]] = (df["left"] + df["right"]) / 2
    entry = np.minimum(df["left"], 1.0) * (df.index % 4 == 0) * 0.9
    return df.assign(site=df.index % 2, entry=entry, n=1 + df.index % 7 // 5, id=df.index)


def direct_log_likelihood(df, link, arguments):
    """Return a Weibull model's log-likelihood, in `params_` and then each stratum's baseline."""
    x1, x2, left, right = df[["x1", "x2", "left", "right"]].to_numpy().T
    entry = df["entry"].to_numpy() * ("entry_col" in arguments)
    site = df["site"].to_numpy() * ("strata" in arguments)
    counts = df["n"].to_numpy() if "weights_col" in arguments else 1
    members = pd.get_dummies(df["group"]).to_numpy(float).T * counts
    count = 3 + ("ancillary" in arguments) + ("cure" in arguments)

    @np.errstate(all="ignore")
    def log_likelihood(vector):
        coef, (scale, spread) = vector[:count], np.exp(vector[count:].reshape(-1, 2)[site].T)
        spread = spread * np.exp(coef[3] * x2) if "ancillary" in arguments else spread
        cured = special.expit(coef[-1]) if "cure" in arguments else 0.0
        eta = coef[0] * x1 + coef[1] * x2 + coef[2] * NODES[:, None]
        # With episodes, x1 rises by 1 at time 1 in every other subject.
        rise = coef[0] * (df["id"].to_numpy() % 2) * ("id_col" in arguments)

        def survival(time):
            first, rest = np.minimum(time, 1), np.maximum(time, 1)
            if link == "aft":
                used = (first + (rest - 1) * np.exp(-rise)) * np.exp(-eta)
                hazard = (used / scale) ** (1 / spread)
            else:
                later = (rest ** (1 / spread) - 1) * np.exp(rise)
                hazard = (first ** (1 / spread) + later) / scale ** (1 / spread)
                odds = np.expm1(hazard) * np.exp(eta)
                hazard = hazard * np.exp(eta) if link == "ph" else np.log1p(odds)
            return (cured * np.isfinite(np.real(time))) + (1 - cured) * np.exp(-hazard)

        density = (survival(left * (1 - 1e-5)) - survival(left * (1 + 1e-5))) / (2e-5 * left)
        rows = np.where(left == right, density, survival(left) - survival(right))
        seen, entered = (
            special.logsumexp(members @ np.log(np.maximum(each.T, 1e-300)), axis=1, b=SHARES)
            for each in (rows, survival(entry))
        )
        return (seen - entered).sum()

    return log_likelihood


def with_episodes(df):
    later = df.assign(start=1.0, x1=df["x1"] + df["id"] % 2)
    return pd.concat([df.assign(start=0.0), later], ignore_index=True)


def newton_step(function, at, step=2e-3):
    """Return the way to the maximum and the covariance, from finite differences."""
    moves = step * np.eye(at.size)
    slopes = [(function(at + a / 10) - function(at - a / 10)) / (step / 5) for a in moves]
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    bends = [
        [sum(s * t * function(at + s * a + t * b) for s, t in signs) for b in moves] for a in moves
    ]
    covariance = np.linalg.inv(-np.array(bends) / (4 * step**2))
    return covariance @ slopes, covariance


def as_vector(fitter):
    """Return the parameters of `direct_log_likelihood`, with the baselines read off curves."""
    subjects = pd.DataFrame({"x1": 0.0, "x2": 0.0, "site": [0, 1] if fitter.strata else [0]})
    curves = fitter.predict_survival_function(subjects, [1, np.e], frailty="typical").to_numpy()
    cured = special.expit(fitter.params_.get(("cure_", "Intercept"), -np.inf))
    at_1, at_e = np.log(-np.log((curves - cured) / (1 - cured)))
    return np.append(fitter.params_, np.c_[-at_1 / (at_e - at_1), -np.log(at_e - at_1)])


@pytest.mark.filterwarnings("ignore:Much of covariate")
@pytest.mark.parametrize(
    ("Fitter", "arguments"),
    [
        (MABLEAFTFitter, {"entry_col": "entry", "ancillary": "x2", "cure": "1"}),
        (MABLEPHFitter, {"entry_col": "entry", "weights_col": "n", "cure": "1"}),
        (MABLEPHFitter, {"strata": "site", "cure": "1"}),
        (MABLEAFTFitter, {"id_col": "id", "start_col": "start", "cure": "1"}),
        (MABLEPHFitter, {"id_col": "id", "start_col": "start", "entry_col": "entry", "cure": "1"}),
    ],
)
def test_against_a_direct_likelihood(families, Fitter, arguments):
    table = with_episodes(families) if "id_col" in arguments else families
    fitter = fit(Fitter(**WEIBULL), table, entry_by="group", **arguments)
    function = direct_log_likelihood(families, Fitter._link.name, arguments)
    vector, count = as_vector(fitter), fitter.params_.size
    move, covariance = newton_step(function, vector)
    assert fitter.frailty_sd_ > 0.2
    assert fitter.log_likelihood_ == pytest.approx(function(vector), abs=1e-4)
    np.testing.assert_allclose(move, 0, atol=1e-4)
    np.testing.assert_allclose(fitter.standard_errors_, covariance.diagonal()[:count] ** 0.5, 2e-3)
    weight = families["n"].sum() if "weights_col" in arguments else len(families)
    assert fitter.score(table) * weight == pytest.approx(fitter.log_likelihood_)


def test_the_limits_and_the_test_of_the_sd_are_likelihood_ratios(clustered):
    fitter = fit(MABLEPOFitter(**WEIBULL), clustered)
    plain = fit(MABLEPOFitter(**WEIBULL), clustered, frailty_col=None)
    row, ratio = fitter.summary.loc[SD], 2 * (fitter.log_likelihood_ - plain.log_likelihood_)
    assert row["z"] ** 2 == pytest.approx(ratio, abs=1e-3)
    assert row["p"] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-2)
    limits = fitter.confidence_intervals_.loc[SD].tolist()
    assert limits == row[["coef lower 95%", "coef upper 95%"]].tolist()
    for limit in limits:
        held = fit(MABLEPOFitter(**WEIBULL), clustered, fixed_params={SD: limit})
        assert 2 * (fitter.log_likelihood_ - held.log_likelihood_) == pytest.approx(3.84, abs=0.02)
    assert held.summary.loc[SD, ["se(coef)", "coef lower 95%", "p"]].isna().all()


def test_reference_values_by_country():
    df = load_dd().assign(democracy=lambda df: df["democracy"] == "Democracy")
    fitter = MABLEPHFitter(**WEIBULL).fit_right_censoring(
        df, "duration", "observed", formula="democracy", frailty_col="ctryname"
    )
    found = [*fitter.params_, fitter.standard_errors_.iloc[0], fitter.log_likelihood_]
    np.testing.assert_allclose(found, [1.25982, 0.71147, 0.08402, -3780.11102], atol=1e-4, rtol=0)
    assert fitter.random_effects_["n_rows"].equals(df.groupby("ctryname").size().rename("n_rows"))


@pytest.mark.usefixtures("as_if_many_units")
def test_an_sd_of_0_is_an_answer():
    df = load_recur().assign(gap=lambda df: df["TIME1"] - df["TIME0"])
    fitter, plain = (
        MABLEPHFitter(**WEIBULL).fit_right_censoring(
            df, "gap", "CENSOR", formula="TREAT + AGE", frailty_col=name
        )
        for name in ("ID", None)
    )
    found = [*fitter.params_, fitter.log_likelihood_]
    np.testing.assert_allclose(found, [0.30935, 0.06029, 0, -4432.77650], atol=1e-4, rtol=0)
    pd.testing.assert_frame_equal(
        fitter.summary[:2], plain.summary, rtol=1e-4, check_index_type=False
    )
    lower, upper = fitter.confidence_intervals_.loc[SD]
    assert (fitter.frailty_sd_, lower, fitter.summary.loc[SD, "p"]) == (0, 0, 1)
    assert 0 < upper < 0.5
    for frailty in ("marginal", "typical", "group"):
        ours = fitter.predict_with_confidence(df[:2], "hazard", [9], frailty=frailty)
        pd.testing.assert_frame_equal(
            ours, plain.predict_with_confidence(df[:2], "hazard", [9]), rtol=1e-4
        )


@pytest.mark.usefixtures("as_if_many_units")
def test_a_weibull_model_is_the_same_under_aft_and_ph(clustered):
    aft, ph = (fit(Fitter(**WEIBULL), clustered) for Fitter in (MABLEAFTFitter, MABLEPHFitter))
    shape = ph.frailty_sd_ / aft.frailty_sd_
    np.testing.assert_allclose(ph.params_[:2], -shape * aft.params_[:2], rtol=1e-5)
    np.testing.assert_allclose(
        ph.random_effects_["mean"], -shape * aft.random_effects_["mean"], atol=1e-5
    )
    for quantity in ("survival_function", "density", "restricted_mean"):
        one, other = (f.predict_with_confidence(clustered[:2], quantity, [1, 3]) for f in (aft, ph))
        pd.testing.assert_frame_equal(one, other, rtol=1e-4)


@pytest.mark.usefixtures("at_the_maximum")
def test_one_huge_group_beside_singletons_on_two_narrow_modes():
    groups = np.maximum(np.arange(2100) - 1999, 0)
    law, visits = simulate.LogNormalMixture(), simulate.inspections(8, 1, exact_share=0)
    df = simulate.sample(2100, law, visits, seed=0, groups=groups, frailty_sd=0.6)
    fitter = fit(MABLEAFTFitter(time_transform="lognormal"), df)
    assert fitter.convergence_.converged
    assert fitter.degree_ > 0

    total, origin, effects = 0.0, df[:1] * 0, fitter.random_effects_
    for group, rows in df.groupby("group"):
        mean, sd, _ = effects.loc[group]
        nodes = mean + (
            np.linspace(-0.1, 0.1, 61) if group == 0 else sd * np.linspace(-12, 12, 1201)
        )
        eta = (rows[["x1", "x2"]] @ fitter.params_.to_numpy()[:2]).to_numpy()[:, None] + nodes
        times = rows[["left", "right"]].to_numpy().T[..., None] * np.exp(-eta)
        curve = fitter.predict_survival_function(origin, times.ravel(), frailty="typical")
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(np.subtract(*curve.to_numpy().reshape(times.shape)))).sum(axis=0)
        logs += stats.norm.logpdf(nodes, scale=fitter.frailty_sd_)
        total += special.logsumexp(logs) + np.log(nodes[1] - nodes[0])
        assert special.softmax(logs) @ nodes == pytest.approx(mean, abs=1e-4)
    assert fitter.log_likelihood_ == pytest.approx(total, abs=1e-4)


@settings(max_examples=5)
@given(seed=st.integers(0, 999), factor=st.floats(1e-3, 1e3))
def test_order_labels_and_the_unit_of_time_do_not_matter(clustered, seed, factor):
    other = clustered.sample(frac=1, random_state=seed)
    names = np.random.default_rng(seed).permutation(40).astype(str)
    other = other.assign(
        group=names[other["group"]], left=other["left"] * factor, right=other["right"] * factor
    )
    one, two = (fit(MABLEAFTFitter(**SMOOTH), df) for df in (clustered, other))
    np.testing.assert_allclose(one.params_, two.params_, atol=1e-5)
    np.testing.assert_allclose(one.random_effects_, two.random_effects_.loc[names], atol=1e-4)


def test_counts_are_members_and_other_weights_are_groups(clustered):
    df = clustered.assign(n=clustered.index % 3, w=1.0 + clustered["group"] % 2)
    counted = fit(MABLEAFTFitter(**WEIBULL), df, weights_col="n")
    repeated = fit(MABLEAFTFitter(**WEIBULL), df.loc[df.index.repeat(df["n"])])
    pd.testing.assert_frame_equal(counted.summary, repeated.summary, rtol=1e-4)
    pd.testing.assert_frame_equal(counted.random_effects_, repeated.random_effects_, atol=1e-6)

    sampled = fit(MABLEAFTFitter(**WEIBULL), df, weights_col="w", weights_type="sampling")
    twins = df[df["w"] == 2].assign(group=lambda df: df["group"] + 40)
    doubled = pd.concat([df.assign(twin=df["group"]), twins.assign(twin=twins["group"] - 40)])
    copied = fit(MABLEAFTFitter(**WEIBULL), doubled, cluster_col="twin")
    np.testing.assert_allclose(sampled.summary.iloc[:, :3], copied.summary.iloc[:, :3], rtol=1e-4)
    # Copies in one cluster must not narrow the limits of the sd as new groups would.
    as_new = fit(MABLEAFTFitter(**WEIBULL), doubled)
    widths = [np.ptp(each.confidence_intervals_.loc[SD]) for each in (copied, as_new)]
    assert widths[0] > 1.15 * widths[1]


def test_a_penalty_spares_the_sd(clustered):
    free = fit(MABLEPHFitter(**WEIBULL), clustered, formula="1")
    for penalizer in (1e3, [1e3, 1e3]):
        lasso = fit(MABLEPHFitter(penalizer=penalizer, l1_ratio=1, **WEIBULL), clustered)
        np.testing.assert_allclose(lasso.params_, [0, 0, free.frailty_sd_], atol=1e-5)


@pytest.mark.usefixtures("as_if_many_units")
def test_tests_of_terms_keep_the_random_intercept(clustered):
    full, part, null = (
        fit(MABLEPHFitter(**WEIBULL), clustered, formula=formula)
        for formula in ("x1 + x2", "x2", "1")
    )
    test, terms = full.log_likelihood_ratio_test(), full.term_tests(clustered)
    assert (test.degrees_freedom, len(terms)) == (2, 2)
    losses = [2 * (full.log_likelihood_ - each.log_likelihood_) for each in (null, part)]
    np.testing.assert_allclose([test.test_statistic, terms["statistic"].iloc[0]], losses, 1e-5)
    limits = full.profile_confidence_intervals(clustered)
    held = fit(MABLEPHFitter(**WEIBULL), clustered, fixed_params={"x1": limits.iloc[0, 1]})
    assert 2 * (full.log_likelihood_ - held.log_likelihood_) == pytest.approx(3.8415, abs=1e-3)
    assert limits.loc[SD].equals(full.confidence_intervals_.loc[SD])
    with pytest.raises(ValueError, match="not the table"):
        full.term_tests(clustered.assign(group=clustered.index % 40))


def test_checks_and_their_advice_keep_the_random_intercept(families, capsys):
    null, cured = (fit(MABLEAFTFitter(**WEIBULL), families, cure=cure) for cure in (None, "1"))
    table = null.check_assumptions(families).set_index(["check", "term"])
    gain = 2 * (cured.log_likelihood_ - null.log_likelihood_)
    assert table["statistic"]["cure", "Intercept"] == pytest.approx(gain, abs=1e-4)
    assert "frailty_col='group'" in capsys.readouterr().out


def test_the_bootstrap_draws_groups_each_with_its_own_intercept(clustered):
    found = fit(MABLEAFTFitter(**WEIBULL), clustered).bootstrap(clustered, 2, seed=0).params
    rng = np.random.default_rng(np.random.default_rng(0).integers(2**63, size=2)[0])
    drawn = np.arange(40).repeat(rng.multinomial(40, np.full(40, 1 / 40)))
    copies = (clustered[clustered["group"] == g].assign(group=i) for i, g in enumerate(drawn))
    expected = fit(MABLEAFTFitter(**WEIBULL), pd.concat(copies)).params_
    np.testing.assert_allclose(found.iloc[0], expected, atol=1e-5)


def test_folds_hold_whole_groups(clustered, monkeypatch):
    held_out, score = [], MABLEAFTFitter.score

    def record(self, df, **arguments):
        held_out.append(df.groupby("group").size())
        return score(self, df, **arguments)

    monkeypatch.setattr(MABLEAFTFitter, "score", record)
    arguments = {"k": 2, "seed": 0, "fitter_kwargs": {"frailty_col": "group"}}
    k_fold_cross_validation(MABLEAFTFitter(**WEIBULL), clustered, "left", "right", **arguments)
    assert pd.concat(held_out).tolist() == [4] * 40


def test_every_fit_method_takes_it(clustered):
    df = clustered[clustered["left"] == clustered["right"]].assign(seen=1, start=0.0)
    df = df.assign(group=np.arange(len(df)) // 2 % 20, stop=df["left"])
    given = {"formula": "x1", "frailty_col": "group"}
    calls = {
        "fit_interval_censoring": ("left", "right"),
        "fit_right_censoring": ("left", "seen"),
        "fit_left_censoring": ("left", "seen"),
        "fit_time_varying": ("seen",),
    }
    expected = fit(MABLEPHFitter(**WEIBULL), df, **given).params_
    for method, columns in calls.items():
        fitter = getattr(MABLEPHFitter(**WEIBULL), method)(df, *columns, **given)
        pd.testing.assert_series_equal(fitter.params_, expected)
        assert fitter.frailty_col == "group"


@pytest.mark.parametrize("link", ["aft", "ph", "po"])
def test_the_summary_describes_the_groups(clustered, link, capsys):
    Fitter = {"aft": MABLEAFTFitter, "ph": MABLEPHFitter, "po": MABLEPOFitter}[link]
    fitter = fit(Fitter(degree=0, time_transform="lognormal"), clustered)
    fitter.print_summary(decimals=3, style="ascii")
    printed = capsys.readouterr().out
    assert all(each in printed for each in ("40 (4 members each)", "test of sd = 0", "95% CI"))
    assert ("within a group" in printed) == (link != "aft")

    truth = {"link": link, "groups": np.arange(200_000) // 2, "frailty_sd": fitter.frailty_sd_}
    early, late = (
        fitter.predict_percentile(clustered[:1], p, frailty="typical").item()
        for p in (0.5, stats.norm.sf(1))
    )
    law = stats.lognorm(np.log(late / early) if link == "aft" else 1)
    pairs = simulate.sample(200_000, law, coef=(), seed=0, **truth)["left"].to_numpy()
    tau = float(printed.split("Kendall's tau = ")[1].split()[0])
    assert tau == pytest.approx(stats.kendalltau(pairs[::2], pairs[1::2])[0], abs=0.007)


def test_pairs_with_a_large_sd_converge():
    """The error of the quadrature must not change between the last steps of Newton's method."""
    truth, law = {"groups": np.arange(200) // 2, "frailty_sd": 1.2}, stats.weibull_min(2, scale=2)
    settings = SMOOTH | {"degree": 40}
    for seed in range(4):
        df = simulate.sample(200, law, simulate.inspections(6, 1.5, 0), seed=seed, **truth)
        assert fit(MABLEAFTFitter(**settings), df).convergence_.converged


def test_a_jump_of_the_quadrature_beside_the_maximum_is_crossed():
    """In this sample, a group's nodes change a millionth away from the best ``sd``."""
    rng = np.random.default_rng([1, 24, *b"('aft', 'Weibull 2', 2, 0.0)"])
    groups = np.arange(200) // 2
    x = pd.DataFrame({"x1": rng.uniform(-1, 1, 200), "x2": rng.choice([-1.0, 1.0], 100)[groups]})
    law, visits = stats.weibull_min(2, scale=2), simulate.inspections(6, 1.5, 0)
    df = simulate.sample(200, law, visits, covariates=x, groups=groups, frailty_sd=0.0, seed=rng)
    aft, ph = (fit(Fitter(**WEIBULL), df) for Fitter in (MABLEAFTFitter, MABLEPHFitter))
    assert aft.convergence_.converged
    assert aft.log_likelihood_ == pytest.approx(ph.log_likelihood_, abs=1e-6)
