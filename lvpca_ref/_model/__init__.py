"""The estimator, its levels, its recipes and its file."""

from .._aliases import forward

__getattr__ = forward("_model")
