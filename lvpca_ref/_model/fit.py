"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._base.arrays import Array, Mask
from .._covariance.correlation import Correlation
from .._mean.effects import FittedMean
from .._resolution.bins import Resolution
from .._scores.known import KnownCurves
from .._scores.predictor import Predictor
from .level import Level
from .settings import Settings

# That of the model file, and of a pickled model.
VERSION = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """All that predictions need, and that a model file holds. `LVPCA` has each as an attribute."""

    subject_: Level
    replicate_: Level | None
    mean_: Array
    replicate_effects_: Array
    rho_: Array
    c_: float
    correlation_: Correlation
    noise_variance_: float
    subjects_: tuple[str, ...]
    replicates_: tuple[str, ...]
    variates_: tuple[str, ...]
    times_: tuple[Array, ...]
    weights_: Array
    observed_: Mask
    missing_: dict[str, float]
    notes_: tuple[str, ...]
    roles_: dict[str, str]
    resolution_: Resolution
    time_unit_: str | None
    value_unit_: str | None
    noise_variances_: Array
    variance_shares_: dict[str, float]
    _settings: Settings
    _first_version: int  # Below `VERSION` if an earlier release made the fit.
    _between: tuple[Level, ...]
    _fixed: FittedMean
    _predictor: Predictor | None  # None stands for the paper's.
    _known: KnownCurves | None  # Only under `levels`.
    _truncation: str | None  # A warning about the paper's scores, if the fit gave one.

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> Fit:
        """From the attributes of a model, which include its arguments."""
        return cls(**{field.name: attributes[field.name] for field in fields(cls)})

    @property
    def levels_(self) -> dict[str, Level]:
        levels = (self.subject_, *self._between, self.replicate_)
        return {level.name: level for level in levels if level}
