"""Time the fitters beside R's, on the same rows. Without R and its packages, nothing is measured.

    micromamba create -p R -c conda-forge r-survival r-flexsurv r-rstpm2 r-msm
    PATH=R/bin:$PATH python benchmarks/peers.py

Run it alone. Each side's estimate of the first coefficient shows that it fitted the same effect.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import illness_death
import numpy as np
import pandas as pd
import speed
import study

from lifelines_mable import MABLEIllnessDeathFitter, MABLEPHFitter, simulate

LAWS = ("Weibull 2", "gamma", "two modes")
#: Each peer's R package, its baselines, and its numbers of rows.
PEERS = {
    "survreg": ("survival", LAWS, (200, 10**4, 10**5)),
    "stpm2": ("rstpm2", LAWS, (200, 10**4, 10**5)),
    "flexsurvspline": ("flexsurv", LAWS, (200, 10**4)),
    "coxph": ("survival", LAWS[::2], (200, 10**4)),
    "msm": ("msm", list(illness_death.LAWS)[:1], (1000, 10**4)),
}
#: The states of ``msm``. One who is alive may have fallen ill since the last visit.
HEALTHY, ILL, DEAD, ALIVE = 1, 2, 3, 9


def has_package(package: str) -> bool:
    """Tell whether R is on the path, with this package."""
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def as_panel(df: pd.DataFrame) -> pd.DataFrame:
    """Return illness and death as ``msm`` takes them: a row for each state that was seen."""
    last = np.select([df["died"], np.isfinite(df["right"])], [DEAD, ILL], ALIVE)
    seen = (0.0, HEALTHY), (df["left"], HEALTHY), (df["right"], ILL), (df["last"], last)
    rows = pd.concat(df[["x1", "x2"]].assign(id=df.index, time=t, state=s) for t, s in seen)
    return (
        rows[np.isfinite(rows["time"])].drop_duplicates(["id", "time"]).sort_values(["id", "time"])
    )


def make_case(peer: str, baseline: str, n: int) -> tuple[pd.DataFrame, Callable[[], Any]]:
    """Return the peer's table, and our nearest fit of the same rows."""
    if peer == "msm":
        df = illness_death.draw((baseline, "forward", "far"), n, seed=2)
        fit = MABLEIllnessDeathFitter().fit
        return as_panel(df), partial(fit, df, "left", "right", "last", "died")
    if peer == "coxph":
        # It takes no intervals.
        truth = {"link": "ph", "groups": np.arange(n) // 4, "frailty_sd": 0.6}
        df = simulate.sample(n, study.BASELINES[baseline], simulate.exact(4), seed=2, **truth)
        return df, partial(MABLEPHFitter().fit, df, "left", "right", frailty_col="group")
    link = "aft" if peer == "survreg" else "ph"
    df = speed.make_table(baseline, n, link)
    return df, partial(speed.fit_ours, df, link)


def race(peer: str, baseline: str, n: int, rounds: int) -> dict[str, Any]:
    """Return the median seconds of each side, summaries included, and their ratio."""
    table, fit = make_case(peer, baseline, n)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "rows.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), peer, path, str(rounds)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(f"{peer} failed on {n} rows of {baseline}:\n{done.stderr}")
    theirs, their_coef = (np.nan,) * 2 if done.returncode else map(float, done.stdout.split()[-2:])
    coef = fit().params_.iloc[0]
    ours = np.median([speed.timed(fit) for _ in range(rounds)])
    times = {"R": theirs, "seconds": ours, "ratio": ours / theirs}
    return {"peer": peer, "baseline": baseline, "n": n} | times | {"R's x1": their_coef, "x1": coef}


def main() -> None:
    """Race each peer that is installed."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=PEERS, default=PEERS, help="these peers")
    parser.add_argument("--quick", action="store_true", help="one small case each; save nothing")
    arguments = parser.parse_args()
    few = 1 if arguments.quick else None
    for peer in arguments.only:
        package, baselines, sizes = PEERS[peer]
        if not has_package(package):
            print(f"Skipped {peer}: it needs Rscript on the path, with the package {package}.")
            continue
        rows = [
            race(peer, baseline, n, few or (5 if n < 1000 else 3 if n < 10**5 else 1))
            for n in sizes[:few]
            for baseline in baselines[:few]
        ]
        study.report("speed_beside_r", rows, ["peer", "n", "baseline"], arguments)


if __name__ == "__main__":
    main()
