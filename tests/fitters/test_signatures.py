"""The fit methods get their signatures from one declaration."""

import inspect
import pydoc
import re

import pytest

from lifelines_mable import MABLEAFTFitter, MABLEFitter

TABLE = (
    "event_col=None, ancillary=None, fit_intercept=None, show_progress=False, timeline=None, "
    "weights_col=None, robust=False, initial_point=None, entry_col=None, formula=None, "
    "fit_options=None, *, weights_type='auto', cluster_col=None, fixed_params=None"
)
ARRAYS = (
    "event_observed=None, timeline=None, label=None, alpha=None, ci_labels=None, "
    "show_progress=False, entry=None, weights=None, initial_point=None, fit_options=None, *, "
    "weights_type='auto'"
)
RELEASED = {
    MABLEAFTFitter.fit: "df, lower_bound_col=None, upper_bound_col=None, *, formula=None, "
    "weights_col=None, weights_type='auto', entry_col=None, robust=False, cluster_col=None, "
    "fixed_params=None, initial_point=None, timeline=None, show_progress=False, "
    "duration_col=None, event_col=None, ancillary=None",
    MABLEAFTFitter.fit_interval_censoring: f"df, lower_bound_col, upper_bound_col, {TABLE}",
    MABLEAFTFitter.fit_right_censoring: f"df, duration_col, {TABLE}",
    MABLEAFTFitter.fit_left_censoring: f"df, duration_col, {TABLE}",
    MABLEFitter.fit: "lower_bound, upper_bound, weights=None, entry=None, label=None, *, "
    "weights_type='auto', timeline=None, show_progress=False",
    MABLEFitter.fit_interval_censoring: f"lower_bound, upper_bound, {ARRAYS}",
    MABLEFitter.fit_right_censoring: f"durations, {ARRAYS}",
    MABLEFitter.fit_left_censoring: f"durations, {ARRAYS}",
}


@pytest.mark.parametrize("method", RELEASED, ids=lambda method: method.__qualname__)
def test_released_calls_keep_working_and_help_shows_them(method):
    parameters = inspect.signature(method).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    assert str(bare).startswith(f"(self, {RELEASED[method]}")
    assert re.search(r"weights_type: str = 'auto'", pydoc.render_doc(method))


@pytest.mark.parametrize("method", [MABLEAFTFitter.fit, MABLEFitter.fit])
def test_every_declared_argument_is_documented(method):
    entries = re.findall(r"^([\w, ]+) : ", inspect.getdoc(method), re.MULTILINE)
    assert {"self", *", ".join(entries).split(", ")} == set(inspect.signature(method).parameters)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, df: f.fit(df, "T", "E", "x1"), r"fit\(\) too many positional"),
        (lambda f, df: f.fit(df, "T", "E", fit_options=None), "unexpected keyword .*fit_options"),
        (lambda f, df: f.fit_left_censoring(df), r"fit_left_censoring\(\) missing .*duration_col"),
        (lambda f, df: f.fit_right_censoring(df, "T", lower_bound_col="T"), "lower_bound_col"),
        (lambda f, df: f.fit_right_censoring(df, "T", "E", event_col="E"), "multiple values"),
    ],
)
def test_a_wrong_call_is_a_type_error(durations, call, message):
    with pytest.raises(TypeError, match=message):
        call(MABLEAFTFitter(), durations)
