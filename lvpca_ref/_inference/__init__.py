"""Resampling, diagnostics and regressions on a fitted model."""
