import pytest

from lifelines_mable import MABLEAFTFitter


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
        "weibull",
        "degree",
        "converged",
        "Concordance",
        "coef lower 97.5",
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
