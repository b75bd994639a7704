"""Fit the breast cosmesis data with the default and with Guan's estimator."""

import pandas as pd
from matplotlib.figure import Figure

from lifelines_mable import MABLEAFTFitter
from lifelines_mable.datasets import load_breast_cosmesis

df = load_breast_cosmesis()
women = pd.DataFrame({"treat": ["RT", "RCT"]}, index=["RT", "RCT"])
fitters = {
    "The default": MABLEAFTFitter(),
    "Guan's estimator": MABLEAFTFitter(
        tau=100, x0={"treat": "RCT"}, degree=range(1, 14), covariance="fixed_baseline"
    ),
}

figure = Figure(figsize=(10, 4), layout="constrained")
for ax, (title, fitter) in zip(figure.subplots(1, 2, sharey=True), fitters.items(), strict=True):
    print(f"\n{title}\n")
    fitter.fit(df, "left", "right").print_summary(decimals=3, style="ascii")
    fitter.plot_survival_function(women, ax=ax).set(title=title, xlabel="months")
figure.savefig("cosmesis.png", dpi=120)
print("Saved the survival curves in cosmesis.png")
