"""How sure a fit is, from fits to random halves of its units."""

from .result import Bootstrap, LevelUncertainty
from .run import bootstrap

__all__ = ["Bootstrap", "LevelUncertainty", "bootstrap"]
