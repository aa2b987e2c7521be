"""Tune, solve and deflate."""
