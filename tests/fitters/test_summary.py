import pickle
import re
import warnings

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceWarning

from lifelines_mable import MABLEAFTFitter, MABLEFitter


def printed(fitter, capsys, **keywords):
    fitter.print_summary(**keywords)
    return capsys.readouterr().out


@pytest.mark.parametrize("style", [None, "ascii", "html", "latex"])
def test_summary_says_what_was_fitted(Fitter, cosmesis, style, capsys):
    text = printed(
        Fitter(alpha=0.025).fit(cosmesis, "left", "right"), capsys, style=style, note="mine"
    )
    ratio = {"AFT": "time ratio", "PHF": "hazard ratio", "POF": "odds ratio"}[Fitter.__name__[5:8]]
    for part in (
        "interval-censored",
        "51",
        "38",
        "Weibull",
        "converged",
        "Concordance",
        "lower 97.5",
        ratio,
        "mine",
    ):
        assert part in text


def test_summary_counts_every_event(cosmesis, capsys):
    text = printed(
        MABLEAFTFitter(degree=0).fit(cosmesis, "left", "right"),
        capsys,
        decimals=4,
        columns=["coef"],
    )
    for line in ("events observed = 56", "exact = 0", "left-censored = 5", "-0.5676"):
        assert line in text
    assert "se(coef)" not in text


def test_names_stay_text_in_tables(Fitter, hostile, capsys):
    fitter = Fitter().fit(hostile, "<i>$l", "right")
    html = printed(fitter, capsys, style="html", note="<script>")
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))
    latex = printed(fitter, capsys, style="latex")
    for escaped in (r"a\_b\%", r"\$x", r"\textless{}b\textgreater{}", r"\textbackslash{}oops\{"):
        assert escaped in latex


@pytest.mark.parametrize("decimals", [2, 12])
@pytest.mark.parametrize("length", [3, 30, 120])
def test_text_fits_in_100_columns_and_loses_nothing(sites, length, decimals, capsys):
    name = "n" * length
    df = sites.rename(columns={"x1": name, "left": name + "l", "site": name + "s"})
    fitter = MABLEAFTFitter(degree=0).fit(
        df, name + "l", "right", strata=name + "s", ancillary=True
    )
    for columns in (None, list(fitter.summary)):
        text = printed(fitter, capsys, decimals=decimals, columns=columns, **{name: "word " * 50})
        assert max(map(len, text.splitlines())) <= 100
        assert text.count("word") == 50
        for column in ("coef", "se(coef)", "exp(coef) upper 95%", "z"):
            assert all(f" {value:.{decimals}f}" in text for value in fitter.summary[column])


def test_each_number_stands_under_its_header(mixed, capsys):
    fitter = MABLEAFTFitter(degree=0).fit(mixed, "left", "right")
    found = {}
    for table in printed(fitter, capsys, decimals=4).split("\n\n")[1:3]:
        headers, _, row = (re.split(r"\s{2,}", line) for line in table.splitlines())
        found |= dict(zip(headers[1:], row[1:], strict=True))
    expected = fitter.summary.loc["gamma_", "x2"].drop(["cmp to", "-log2(p)", "p"])
    assert found == {name: f"{value:.4f}" for name, value in expected.items()} | {"p": "<5e-05"}


@pytest.mark.parametrize("style", ["ascii", "html", "latex"])
def test_what_needs_action_comes_last(cured, style, capsys):
    sound = MABLEAFTFitter().fit(cured, "left", "right", cure=True, ancillary=True)
    assert "Needs attention" not in printed(sound, capsys, style=style)
    text = printed(MABLEAFTFitter().fit(cured, "left", "right"), capsys, style=style)
    before, last = text.split("Needs attention")
    assert "FAILED" in before
    assert "assumptions(df)" in last
    assert "=" not in last


def test_a_summary_repeats_the_warnings_of_its_fit_even_if_they_were_filtered(cosmesis, capsys):
    df = cosmesis.assign(late=np.isinf(cosmesis["right"]) & (cosmesis["left"] > 40))
    with pytest.warns((ConvergenceWarning, RuntimeWarning)) as caught:
        MABLEAFTFitter(l1_ratio=1).fit(df, "left", "right")
    with warnings.catch_warnings(action="ignore"):
        fitter = pickle.loads(pickle.dumps(MABLEAFTFitter(l1_ratio=1).fit(df, "left", "right")))
    items = printed(fitter, capsys).split("Needs attention:")[1].split("\n- ")[1:]
    assert len(items) == 2
    assert [" ".join(item.split()) for item in items] == [str(each.message) for each in caught]
    fitter.l1_ratio = 0
    assert "Needs attention" not in printed(fitter.fit(cosmesis, "left", "right"), capsys)


def test_a_baseline_has_no_tests_unless_they_are_asked_for(cosmesis, capsys):
    fitter = MABLEFitter().fit(cosmesis["left"], cosmesis["right"])
    assert not {"p", "z"} & set(printed(fitter, capsys).split())
    assert {"cmp", "p"} <= set(printed(fitter, capsys, columns=["cmp to", "p"]).split())
