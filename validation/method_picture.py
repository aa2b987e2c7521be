"""The picture of the recommended recipe: python -m validation.method_picture."""

import numpy as np
from matplotlib.figure import Figure

from lvpca_ref import LVPCA
from lvpca_ref.study.truths import local

from .pages import ROOT

ROWS = {"uncorrelated sources": 0.0, "correlated by 0.4": 0.4}
COLUMNS: dict[str, dict] = {
    "1. smoothed eigenvector": {"alpha": 0, "lam": 0},
    "2. initial support, from penalties": {"alpha": 0.6, "lam": 1.5},
    "3 to 5. reported component": {},
}


def method_picture() -> Figure:
    """The first component of three local sources, whose scores do or do not correlate."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, (label, correlation) in zip(grid, ROWS.items(), strict=True):
        data = local(1000, correlation, rho=(), N=60)
        truth = data.subject_components[0]
        for ax, (title, penalties) in zip(axes, COLUMNS.items(), strict=True):
            found = LVPCA(1, rho="independent", **penalties).fit(data.Y).subject_.components[0]
            ax.plot(found * np.sign(found @ truth), color="#0072B2", label="estimate")
            ax.plot(truth, "k--", linewidth=0.8, label="truth")
            zeros = np.where(found == 0, -1.5, np.nan)
            ax.plot(zeros, color="#E69F00", linewidth=4, label="exactly zero")
            ax.vlines([29.5, 59.5], -2, 5.5, color="0.85", linewidth=1)
            ax.set_xticks([15, 45, 75], ["variate 1", "variate 2", "variate 3"])
            ax.set(title="" if correlation else title, yticks=[0], xlim=(0, 89))
            ax.spines[["top", "right"]].set_visible(False)
        axes[0].set_ylabel(label)
    grid[0, 2].legend(loc="upper right", fontsize="small", edgecolor="none", framealpha=1)
    return figure


if __name__ == "__main__":
    method_picture().savefig(ROOT / "docs" / "figures" / "recipe.png", dpi=100)
