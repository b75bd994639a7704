import re
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lifelines_mable import (
    MABLEAFTFitter,
    MABLECompetingRisksFitter,
    MABLEFitter,
    k_fold_cross_validation,
    simulate,
)

BOUNDS, ARMS = ("left", "right"), {"x2": [-1, 0, 1]}
#: Each task, with the name of its bar and its number of steps.
TASKS = {
    ("profile limits", 2): lambda f, df, **show: f.profile_confidence_intervals(df, **show),
    ("term tests", 2): lambda f, df, **show: f.term_tests(df, **show),
    ("checks", 7): lambda f, df, **show: f.check_assumptions(df, advice=False, **show),
    ("averaging", 3): lambda f, df, **show: f.predict_marginal(
        df, at=ARMS, contrast="ratio", t=1, **show
    ),
    ("averaging", 1): lambda f, df, **show: f.plot_marginal(df, **show).lines[0].get_ydata(),
    ("bootstrap", 4): lambda f, df, **show: f.bootstrap(df, 4, seed=0, **show).params,
    ("cross-validation", 3): lambda f, df, **show: k_fold_cross_validation(
        f, df, *BOUNDS, 3, seed=0, **show
    ),
}


def last_state(text):
    name, done, total = re.findall(r"([a-z -]+): +\d+%\|.*?\| (\d+)/(\d+)", text)[-1]
    return name.strip(), int(done), int(total)


@pytest.fixture
def weibull():
    return MABLEAFTFitter(degree=0, time_transform="weibull")


@pytest.mark.parametrize(("name", "steps"), TASKS)
def test_a_task_shows_a_bar_on_request_and_gives_the_same(weibull, mixed, name, steps, capsys):
    task, fitter = TASKS[name, steps], weibull.fit(mixed, *BOUNDS)
    quiet = task(fitter, mixed)
    assert capsys.readouterr() == ("", "")
    shown = task(fitter, mixed, show_progress=True)
    out, err = capsys.readouterr()
    assert (out, last_state(err)) == ("", (name, steps, steps))
    assert f" 0/{steps} " in err
    pd.testing.assert_frame_equal(pd.DataFrame(shown), pd.DataFrame(quiet))


@pytest.mark.parametrize("option", [{}, {"strata": "half"}, {"frailty_col": "group"}])
def test_a_fit_counts_the_baselines_that_it_lists(clustered, option, capsys):
    df = clustered.assign(half=clustered["group"] % 2)
    MABLEAFTFitter().fit(df, *BOUNDS, formula="x1", show_progress=True, **option)
    out, err = capsys.readouterr()
    count = out.count("log-likelihood")
    assert count > 3
    assert last_state(err) == ("fit", count, count)


def test_the_other_fitters_show_bars(capsys):
    df = simulate.competing_risks(
        120, {"a": stats.gamma(2), "b": stats.gamma(3)}, coef=[[0.5], [0]], seed=0
    )
    fitter = MABLECompetingRisksFitter(degree=0).fit(df, *BOUNDS, "cause", show_progress=True)
    assert last_state(capsys.readouterr().err)[0] == "fit"
    for average in (fitter.predict_marginal, fitter.plot_marginal):
        average(df, cause="a", at={"x1": [0, 1]}, t=1, show_progress=True)
        assert last_state(capsys.readouterr().err) == ("averaging", 2, 2)
    MABLEFitter().fit(df["left"], df["right"], show_progress=True)
    assert last_state(capsys.readouterr().err)[0] == "fit"


def test_the_refits_behind_advice_have_a_bar(weibull, cured, capsys):
    weibull.fit(cured, *BOUNDS).check_assumptions(cured, show_progress=True)
    out, err = capsys.readouterr()
    assert "Try this next" in out
    assert last_state(err)[0] == "trying other models"


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_workers_move_the_bar(weibull, mixed, backend, capsys):
    serial = weibull.fit(mixed, *BOUNDS).bootstrap(mixed, 4, seed=0).params
    with joblib.parallel_config(backend):
        found = weibull.bootstrap(mixed, 4, seed=0, n_jobs=2, show_progress=True).params
    np.testing.assert_allclose(found, serial)
    assert last_state(capsys.readouterr().err) == ("bootstrap", 4, 4)


def test_a_task_that_fails_leaves_its_bar_unfinished(weibull, mixed, capsys):
    weibull.fit(mixed, *BOUNDS, formula="bs(x1, df=3)")
    with pytest.raises(ValueError, match="x1"):
        weibull.predict_marginal(mixed, at={"x1": [0, 0.5, 9]}, t=1, show_progress=True)
    assert last_state(capsys.readouterr().err) == ("averaging", 2, 3)


def test_a_bar_leaves_no_thread_and_no_start_method_behind():
    script = """
import multiprocessing, threading
from lifelines_mable._progress import progress_bar
with progress_bar(True, "task", 1, "steps") as advance:
    advance()
assert threading.active_count() == 1
multiprocessing.set_start_method("spawn")
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
