"""A table of episodes that is fitted without id_col is refused, and other tables are not."""

import numpy as np
import pandas as pd
import pytest
from lifelines.utils import to_episodic_format

from lifelines_mable import MABLEAFTFitter, MABLECompetingRisksFitter, MABLEPHFitter

FORMS = {
    "as it is": lambda df: df,
    "shuffled": lambda df: df.sample(frac=1, random_state=0),
    "renamed": lambda df: df.rename(columns={"id": "tooth", "start": "from"}),
    "indexed by id": lambda df: df.sample(frac=1, random_state=0).set_index("id"),
    "without the id": lambda df: df.drop(columns="id"),
}


@pytest.mark.parametrize("form", FORMS)
def test_bounds_that_are_repeated(episodes, form):
    with pytest.raises(ValueError, match=r"look like episodes.*Pass id_col=.*start_col="):
        MABLEAFTFitter(degree=0).fit(FORMS[form](episodes), "left", "right", formula="x1")


@pytest.mark.parametrize("entry", [None, "start"])
def test_lifelines_long_format(durations, entry):
    df = to_episodic_format(durations, "T", "E", time_gaps=1.0)
    with pytest.raises(ValueError, match="fit_time_varying, with id_col='id'"):
        MABLEPHFitter(degree=0).fit_right_censoring(df, "stop", "E", formula="x1", entry_col=entry)


def test_clusters_and_life_tables_are_no_episodes(mixed, seeds):
    teeth = mixed.assign(child=mixed.index // 3, tooth=mixed.index % 3)
    doses = pd.concat(seeds.assign(dose=i, n=seeds["n"] + i, day=seeds.index) for i in range(3))
    fitter = MABLEAFTFitter(degree=0)
    assert np.isfinite(fitter.fit(teeth, "left", "right", cluster_col="child").AIC_)
    assert np.isfinite(fitter.fit(doses, "left", "right", formula="dose", weights_col="n").AIC_)


def test_episodes_that_start_on_dates(episodes):
    days = np.ceil(30 * episodes[["left", "right", "start"]]).replace(np.inf, np.nan)
    dates = days.assign(origin=0).apply(pd.to_datetime, unit="D")
    df, origin = dates.join(episodes[["id", "x1"]]), ("origin", "origin")
    with pytest.raises(ValueError, match="Pass id_col='id' and start_col='start'"):
        MABLEAFTFitter(degree=0).fit(df, "left", "right", formula="x1", origin_cols=origin)


def test_competing_risks_take_episodes_by_their_ids_or_as_a_counting_process(durations):
    df = to_episodic_format(durations, "T", "E", time_gaps=1.0)
    df = df.assign(cause=df["E"] * (1 + df["id"] % 2))
    fit = MABLECompetingRisksFitter(degree=0, time_transform="weibull").fit_right_censoring
    with pytest.raises(ValueError, match="Use fit_time_varying, with id_col='id'"):
        fit(df, "stop", "cause", formula="x1")
    found = fit(df, "stop", "cause", formula="x1", entry_col="start", cluster_col="id").params_
    whole = fit(df.drop_duplicates("id", keep="last"), "stop", "cause", formula="x1").params_
    pd.testing.assert_series_equal(found, whole, rtol=1e-4)
