"""The smooth default, against a penalised likelihood that is written out directly."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import ConvergenceWarning
from scipy import linalg, optimize, special, stats

from lifelines_mable import MABLEAFTFitter, MABLEFitter, MABLEPHFitter, simulate

G = {"weibull": stats.gumbel_l.cdf, "lognormal": special.ndtr, "loglogistic": special.expit}
VISITS, GAMMA = simulate.inspections(4, 1.2, exact_share=0), stats.gamma(3, scale=0.6)
PRIOR_ODDS = {0: 1, 0.5: 3, 1: 8, 2: 8, 4: 8, 8: 8}


def fit(fitter, df, **arguments):
    return fitter.fit(df, "left", "right", **arguments)


def hessian(function, point, h=1e-3):
    steps = h * np.eye(point.size)
    return np.array(
        [
            [
                sum(s * t * function(point + s * a + t * b) for s in (1, -1) for t in (1, -1))
                for b in steps
            ]
            for a in steps
        ]
    ) / (4 * h * h)


class Direct:
    """An AFT candidate of degree 6. Its parameters end in the prior's standard normal ones."""

    def __init__(self, df, family, size):
        self.df, self.family = df, family
        x = special.ndtri((np.arange(7) + 0.5) / 7)
        r, contrasts = np.sqrt(3) * np.abs(x - x[:, None]), linalg.null_space(np.ones((1, 7)))
        root = np.linalg.cholesky(contrasts.T @ ((1 + r) * np.exp(-r)) @ contrasts)
        self.root = size * contrasts @ root if size else np.zeros((7, 0))
        start = np.r_[0.5, -0.5, 0.4, -0.7, np.zeros(self.root.shape[1])]
        self.point = optimize.minimize(self.loss, start, method="BFGS", jac="3-point").x
        self.information = hessian(self.loss, self.point)
        curvatures = np.maximum(np.linalg.eigvalsh(self.information), 1)
        self.log_evidence = -self.loss(self.point) - np.log(curvatures).sum() / 2
        self.log_evidence += np.log(PRIOR_ODDS[size])

    @np.errstate(divide="ignore", over="ignore")
    def log_likelihood(self, v):
        location = v[2] + self.df[["x1", "x2"]].to_numpy() @ v[:2]
        u = G[self.family](
            (np.log(self.df[["left", "right"]].to_numpy().T) - location) / np.exp(v[3])
        )
        j = np.arange(7)
        lower, upper = special.betainc(j + 1, 7 - j, u[..., None]) @ special.softmax(
            self.root @ v[4:]
        )
        return np.log(np.maximum(upper - lower, 1e-300)).sum()

    def loss(self, v):
        return v[4:] @ v[4:] / 2 - self.log_likelihood(v)


@pytest.mark.usefixtures("at_the_maximum")
def test_the_fit_its_weights_and_its_errors_are_those_of_a_direct_calculation():
    df = simulate.sample(150, GAMMA, VISITS, seed=0)
    fitter = fit(MABLEAFTFitter(degree=6, degree_selection="smooth"), df)
    path = fitter.degree_path_.query("weight > 0")
    direct = [Direct(df, *row) for row in zip(path["time_transform"], path["s"], strict=True)]
    weights = special.softmax([each.log_evidence for each in direct])
    # Only the chosen candidate is taken all the way to its maximum.
    np.testing.assert_allclose(path["weight"], weights, atol=0.01)

    best = direct[path["weight"].argmax()]
    np.testing.assert_allclose(fitter.params_, best.point[:2], atol=1e-5)
    assert fitter.log_likelihood_ == pytest.approx(best.log_likelihood(best.point), abs=1e-4)
    counts = (path["AIC"] + 2 * path["log_likelihood"]) / 2
    pooled = sum(
        weight * np.linalg.inv(each.information)[:2, :2] * 150 / (150 - count)
        + weight * np.outer(*[each.point[:2] - best.point[:2]] * 2)
        for weight, each, count in zip(weights, direct, counts, strict=True)
    )
    np.testing.assert_allclose(fitter.standard_errors_, np.sqrt(pooled.diagonal()), rtol=0.01)


def bimodal(Fitter, n, seed):
    law, link = simulate.LogNormalMixture(), Fitter.__name__[5:-6].lower()
    return simulate.sample(n, law, simulate.inspections(), link=link, seed=seed)


@pytest.mark.usefixtures("at_the_maximum")
def test_the_attributes_describe_the_chosen_candidate(Fitter):
    two_modes = bimodal(Fitter, 300, 0)
    fitter = fit(Fitter(), two_modes)
    path, count = fitter.degree_path_, fitter.effective_df_
    chosen = path.iloc[path["weight"].argmax()]
    assert (chosen.name, chosen["time_transform"]) == (40, fitter.time_transform_)
    assert fitter.degree_ == fitter.baseline_weights_.size - 1 == 40
    assert path["weight"].sum() == pytest.approx(1)
    assert ((path.index == 0) == (path["s"] == 0)).all()
    assert 4 + 2 < count < 4 + 10
    assert fitter.score(two_modes) * 300 == pytest.approx(fitter.log_likelihood_)
    found = [fitter.log_likelihood_, fitter.AIC_, fitter.BIC_]
    np.testing.assert_allclose(found, chosen[["log_likelihood", "AIC", "BIC"]].astype(float))
    np.testing.assert_allclose(found[1:], np.array([2, np.log(300)]) * count - 2 * found[0])


@pytest.mark.usefixtures("at_the_maximum")
def test_a_parametric_law_wins_in_a_large_sample():
    df = simulate.sample(9000, stats.weibull_min(2, scale=2), seed=0)
    fitter = fit(MABLEAFTFitter(), df)
    assert (fitter.degree_, fitter.time_transform_, fitter.effective_df_) == (0, "weibull", 4)
    np.testing.assert_allclose(fitter.params_, fit(MABLEAFTFitter(degree=0), df).params_, atol=1e-6)


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), n=st.sampled_from([80, 400, 4500]), is_ph=st.booleans())
def test_the_order_of_rows_and_of_categories_changes_nothing(seed, n, is_ph):
    rng, Fitter = np.random.default_rng(seed), MABLEPHFitter if is_ph else MABLEAFTFitter
    df = simulate.sample(n, simulate.LogNormalMixture(), simulate.inspections(), seed=rng)
    df["site"] = pd.Categorical(rng.choice([*"abc"], n))
    other = df.assign(site=df["site"].cat.reorder_categories([*"cab"])).sample(n, random_state=seed)
    fits = [fit(Fitter(), df), fit(Fitter(), other.iloc[:, ::-1])]
    limits = (f.predict_with_confidence(df.head(3), "survival_function", [0.5, 2]) for f in fits)
    pd.testing.assert_frame_equal(*limits, rtol=1e-5)
    pd.testing.assert_series_equal(
        *(f.summary.loc["beta_" if is_ph else "gamma_", "x1"] for f in fits), rtol=1e-5
    )


def test_a_time_ratio_with_a_spread_holds_at_the_familys_own_percentile():
    df = simulate.sample(400, simulate.LogNormalMixture(), ancillary=(0, 0.2), seed=0)
    arms = pd.DataFrame({"x1": 0.0, "x2": [0.0, 1.0]})
    for family, survival in [("weibull", np.exp(-1)), ("lognormal", 0.5)]:
        fitter = fit(MABLEAFTFitter(time_transform=family), df, ancillary="x2")
        assert fitter.degree_ > 0
        first, second = np.log(fitter.predict_percentile(arms, p=survival))
        assert second - first == pytest.approx(fitter.params_["gamma_", "x2"], abs=1e-8)


def test_em_reaches_the_same_fit(Fitter, mixed, assert_same_fit):
    assert_same_fit(fit(Fitter(solver="em"), mixed), fit(Fitter(), mixed), rtol=1e-4)


@pytest.mark.usefixtures("at_the_maximum")
def test_strata_share_a_family_and_a_size_but_not_their_weights(Fitter, mixed):
    parts = {"a": mixed.head(70), "b": bimodal(Fitter, 100, 1), "c": bimodal(Fitter, 100, 2)}
    sites = pd.concat(df.assign(site=site) for site, df in parts.items())
    fitter = fit(Fitter(), sites, strata="site")
    assert fitter.convergence_.converged
    assert fitter.time_transform_.nunique() == 1
    assert fitter.degree_.tolist() == [40] * 3
    assert np.abs(fitter.baseline_weights_["a"] - fitter.baseline_weights_["b"]).max() > 0.01
    assert fitter.score(sites) * 270 == pytest.approx(fitter.log_likelihood_)
    assert fitter.degree_path_["weight"].groupby("site").sum().tolist() == pytest.approx([1] * 3)


def test_a_fit_without_a_maximum_stays_parametric_and_keeps_its_other_errors(Fitter, mixed):
    df = pd.concat([mixed.assign(g=0), mixed.head(9).assign(g=1, left=1.0, right=np.inf)])
    with pytest.warns(ConvergenceWarning, match="'g' can grow.*left parametric"):
        fitter = fit(Fitter(), df)
    assert fitter.degree_ == 0
    assert (fitter.standard_errors_.iloc[:2] < 2 * fit(Fitter(), mixed).standard_errors_).all()


@pytest.mark.parametrize("Class", [MABLEAFTFitter, MABLEFitter])
def test_what_cannot_be_smooth_is_refused(Class):
    with pytest.raises(ValueError, match="'smooth' cannot be combined with the linear"):
        Class(degree_selection="smooth", tau=9)


def test_errors_allow_for_the_spread_that_many_coefficients_use_up():
    """With exact log-normal times, least squares gives the right errors."""
    df = simulate.sample(60, stats.lognorm(1), simulate.exact(), coef=[0.2] * 15, seed=0)
    fitter = MABLEAFTFitter(time_transform="lognormal").fit(df, "left", "right")
    design = np.column_stack([df.filter(like="x"), np.ones(60)])
    residual = np.linalg.lstsq(design, np.log(df["left"]), rcond=None)[1].item()
    errors = np.sqrt(residual / (60 - 16) * np.linalg.inv(design.T @ design).diagonal()[:-1])
    assert (fitter.standard_errors_ / errors).mean() > 0.97


def test_the_summary_says_what_was_fitted(two_modes, capsys):
    fitter = MABLEAFTFitter().fit(two_modes, "left", "right")
    fitter.print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert f"to the data ({fitter.effective_df_ - 4:.1f} extra parameters)" in printed
    assert "allow for not knowing the baseline's shape" in printed


def test_the_one_sample_summary_keeps_its_weights_but_does_not_print_them(two_modes, capsys):
    fitter = MABLEFitter().fit(two_modes["left"], two_modes["right"])
    fitter.print_summary(style="ascii")
    assert "weight_40" in fitter.summary.index
    assert "weight_" not in capsys.readouterr().out
