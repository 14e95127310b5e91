"""Draw the manual's picture from the table that calibration.py --csv wrote.

python benchmarks/calibration_figure.py TABLE.csv PICTURE.png
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

LABELS = {
    "auto": "kriging_sm, default",
    "plugin": "REML plug-in",
    "SARIMAX, states": "SARIMAX, mle_regression=False",
    "SARIMAX": "SARIMAX, default",
}


def draw(table):
    table = table[(table["family"] == "AR(1)") & table["cell"].str.endswith("linear")]
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")
    for ax, n in zip(axes, (20, 50, 200)):
        ax.axhline(95, color="0.3", linestyle=":")
        for method, label in LABELS.items():
            rows = table[(table["n"] == n) & (table["step"] == 8) & (table["method"] == method)]
            ax.errorbar(
                rows["rho"], rows["cover95"], 2 * rows["cover95_se"], marker=".", label=label
            )
        ax.set(title=f"n = {n}", xlabel="rho")
    axes[0].set_ylabel("95% interval: coverage at 8 steps")
    axes[2].legend(frameon=False, loc="lower left", fontsize="small")
    return figure


if __name__ == "__main__":
    draw(pd.read_csv(sys.argv[1])).savefig(sys.argv[2], dpi=110)
