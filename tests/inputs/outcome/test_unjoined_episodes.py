"""A table of episodes that is fitted without id_col warns, and other tables do not."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import to_episodic_format

from lifelines_mable import MABLEAFTFitter, MABLEPHFitter

FORMS = {
    "as it is": lambda df: df,
    "shuffled": lambda df: df.sample(frac=1, random_state=0),
    "renamed": lambda df: df.rename(columns={"id": "tooth", "start": "from"}),
    "indexed by id": lambda df: df.sample(frac=1, random_state=0).set_index("id"),
    "without the id": lambda df: df.drop(columns="id"),
}


@pytest.mark.parametrize("form", FORMS)
def test_bounds_that_are_repeated(episodes, form):
    with pytest.warns(StatisticalWarning, match="look like episodes.*Pass id_col=.*start_col="):
        MABLEAFTFitter(degree=0).fit(FORMS[form](episodes), "left", "right", formula="x1")


@pytest.mark.parametrize("entry", [None, "start"])
def test_lifelines_long_format(durations, entry):
    df = to_episodic_format(durations, "T", "E", time_gaps=1.0)
    with pytest.warns(StatisticalWarning, match="fit_time_varying, with id_col='id'"):
        MABLEPHFitter(degree=0).fit_right_censoring(df, "stop", "E", formula="x1", entry_col=entry)


def test_clusters_and_life_tables_are_no_episodes(mixed, seeds):
    teeth = mixed.assign(child=mixed.index // 3, tooth=mixed.index % 3)
    doses = pd.concat(seeds.assign(dose=i, n=seeds["n"] + i, day=seeds.index) for i in range(3))
    fitter = MABLEAFTFitter(degree=0)
    assert np.isfinite(fitter.fit(teeth, "left", "right", cluster_col="child").AIC_)
    assert np.isfinite(fitter.fit(doses, "left", "right", formula="dose", weights_col="n").AIC_)
