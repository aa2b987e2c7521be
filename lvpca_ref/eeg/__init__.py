"""Turn EEG recordings into curves of band power, and locate electrodes by their names.

Only `band_power` needs MNE, which comes with the ``eeg`` extra.
"""

from ._band_power import BANDS, band_power
from ._curves import power_curves
from ._electrodes import electrode_positions, scalp_regions

__all__ = ["BANDS", "band_power", "electrode_positions", "power_curves", "scalp_regions"]
