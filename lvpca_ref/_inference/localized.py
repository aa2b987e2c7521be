"""The localized components of the curves behind a fit, without fitting any scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.notices import muted
from .._data.curves import Curves
from .._model.estimator import LVPCA
from .._model.fitting import find_components, thread_pools
from .resampling.original import check_mean, own_curves, settings_of
from .resampling.refit import mean_curve


@dataclass(frozen=True, eq=False)
class LocalizedLevel:
    """As in `Level`."""

    components: Array
    fve: Array
    variance_kept: float

    @property
    def share_of_zeros(self) -> float:
        return float(np.mean(self.components == 0))


def localize(
    model: LVPCA, Y: ArrayLike | Curves, counts: Mapping[str, int | None], **changes: Any
) -> dict[str, LocalizedLevel]:
    """What the model's settings give with `select="rfve"` and `changes`, at the levels in `counts`.

    A count of None leaves the number of components to the settings.
    """
    settings = replace(settings_of(model), select="rfve", **changes)
    curves = own_curves(model, Y)[0]
    with thread_pools().limit(limits=1, user_api="blas"), muted():
        _, fit = find_components(settings, curves, lambda fraction, text: None, counts)
    check_mean(model, mean_curve(fit, curves), curves)
    grid = fit.grid
    scale = np.sqrt(len(grid._weights) / (grid._coverage * grid._weights))
    return {
        name: LocalizedLevel(grid._padded(part.vectors * scale), part.fve, part.variance_kept)
        for name, part in fit.found.items()
        if name in counts and len(part.vectors)
    }
