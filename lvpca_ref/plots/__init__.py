"""Plots of a fitted model. Each draws on the axes it is given, or on new ones, and returns them.

Components count from 1. Labels are always drawn as plain text, never as mathematics.
"""

from ._associations import plot_associations, plot_p_values
from ._components import plot_components, plot_mode
from ._effects import plot_effect_ratios, plot_effects, plot_means
from ._estimates import plot_correlation, plot_dissimilarity, plot_scores
from ._fit import plot_fit
from ._localization import plot_localization
from ._scalp import plot_fixed_effects, plot_scalp
from ._tuning import plot_tuning
from ._variance import plot_noise, plot_shares, plot_variance

__all__ = [
    "plot_associations",
    "plot_components",
    "plot_correlation",
    "plot_dissimilarity",
    "plot_effect_ratios",
    "plot_effects",
    "plot_fit",
    "plot_fixed_effects",
    "plot_localization",
    "plot_means",
    "plot_mode",
    "plot_noise",
    "plot_p_values",
    "plot_scalp",
    "plot_scores",
    "plot_shares",
    "plot_tuning",
    "plot_variance",
]
