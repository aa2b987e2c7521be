"""Scores and imputation."""

from .._aliases import forward

__getattr__ = forward("_scores")
