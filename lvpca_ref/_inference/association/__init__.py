"""Regressions of an outcome on a fit's scores, corrected for multiple testing."""

from .corrections import group_bh
from .outcomes import associate

__all__ = ["associate", "group_bh"]
