"""The paper's figure: the components of each method on one data set, against the truth."""

import warnings
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from lvpca_ref import LVPCA, LVPCAWarning, Simulation
from lvpca_ref.plots._style import BLUE, VERMILION
from lvpca_ref.study._harness import Estimator
from lvpca_ref.study._measures import Estimate

from .published import COMPONENTS


def methods_figure(estimators: Mapping[str, Estimator], data: Simulation) -> Figure:
    """A row for each estimator and a column for each component, variates end to end."""
    figure = Figure(figsize=(12, 1.15 * len(estimators) + 1), layout="constrained")
    axes = figure.subplots(len(estimators), 6, sharex=True, sharey="col", squeeze=False)
    truth = np.vstack([data.subject_components, data.replicate_components])
    points, (M, P) = np.arange(truth.shape[1]), data.Y.shape[2:]
    for row, (label, estimator) in zip(axes, estimators.items(), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LVPCAWarning)
            answer = estimator(data.Y.copy())
        estimate = Estimate.of(answer) if isinstance(answer, LVPCA) else answer
        found = np.zeros_like(truth)
        for start, level in ((0, estimate.subject_components), (3, estimate.replicate_components)):
            level = level[:3] / np.sqrt(np.mean(level[:3] ** 2, axis=1, keepdims=True))
            found[start : start + len(level)] = level
        for ax, true, phi in zip(row, truth, found, strict=True):
            phi, zero = phi * np.copysign(1, phi @ true), phi == 0
            ax.plot(points, true, color="black", linewidth=0.8, label="truth", zorder=3)
            ax.plot(points[~zero], phi[~zero], ".", color=VERMILION, ms=3, label="nonzero estimate")
            ax.plot(points[zero], phi[zero], "|", color=BLUE, ms=4, label="estimate exactly zero")
            for edge in P * np.arange(1, M):
                ax.axvline(edge - 0.5, color="0.85", linewidth=0.6, zorder=0)
            ax.set_xticks(P * (np.arange(M) + 0.5), [str(m + 1) for m in range(M)])
            ax.tick_params(bottom=False, labelsize="small")
            ax.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(label)
    for top, bottom, name in zip(axes[0], axes[-1], COMPONENTS, strict=True):
        top.set_title(name)
        bottom.set_xlabel("time within variate", fontsize="small")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False, markerscale=2)
    return figure
