"""Localized sparse-variate functional PCA: curves in, certified components and scores out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _aliases

if TYPE_CHECKING:
    from ._base.notices import LVPCAWarning as LVPCAWarning
    from ._base.settings import Grid as Grid
    from ._data.curves import Curves as Curves
    from ._data.simulation import Simulation as Simulation
    from ._data.simulation import simulate as simulate
    from ._inference.association import associate as associate
    from ._inference.association import group_bh as group_bh
    from ._inference.resampling import Bootstrap as Bootstrap
    from ._inference.resampling import bootstrap as bootstrap
    from ._model.estimator import LVPCA as LVPCA
    from ._model.level import Level as Level
    from ._model.moments import estimate_covariances as estimate_covariances

__version__ = "0.2.0"

# Each name is imported on first use, so that `lvpca --help` does not wait for scikit-learn.
_MODULES = {
    "LVPCA": "._model.estimator",
    "Level": "._model.level",
    "Grid": "._base.settings",
    "estimate_covariances": "._model.moments",
    "associate": "._inference.association",
    "group_bh": "._inference.association",
    "bootstrap": "._inference.resampling",
    "Bootstrap": "._inference.resampling",
    "Curves": "._data.curves",
    "Simulation": "._data.simulation",
    "simulate": "._data.simulation",
    "LVPCAWarning": "._base.notices",
}
__all__ = sorted(_MODULES)
_aliases.install()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name], __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
