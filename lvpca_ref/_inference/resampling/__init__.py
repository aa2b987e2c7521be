"""The uncertainty of a fit, from fits to random halves of its units."""

from .result import Bootstrap, LevelUncertainty
from .run import bootstrap

__all__ = ["Bootstrap", "LevelUncertainty", "bootstrap"]
