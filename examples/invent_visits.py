"""Write the tutorial's table of visits. All of its patients are invented."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, count = np.random.default_rng(0), 240
patients = pd.DataFrame(
    {
        "patient": np.arange(1, count + 1),
        "filled": pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 730, count), "D"),
        "material": rng.choice(["composite", "ceramic"], count),
        "smoker": rng.choice(["no", "yes"], count, p=[0.7, 0.3]),
    }
)
pace = np.where(patients["material"] == "ceramic", 1.5, 1.0)
pace *= np.where(patients["smoker"] == "yes", 0.7, 1.0)
years_to_failure = rng.gamma(3, 1.2, count) * pace

visits = patients.loc[patients.index.repeat(9)]
days = rng.integers(200, 520, (count, 9)).cumsum(axis=1).ravel()
visits["date"] = visits["filled"] + pd.to_timedelta(days, "D")
visits["failed"] = (days / 365.25 >= years_to_failure[visits.index]).astype(int)
is_followed = visits.groupby("patient")["failed"].cumsum() <= 1
is_kept = is_followed & (visits["date"] < "2025-07-01")
visits[is_kept].to_csv(Path(__file__).parents[1] / "docs" / "visits.csv", index=False)
