"""From a table of band power to `Curves`."""

import numpy as np
import pandas as pd

from .._data.curves import Curves
from .._data.grid import block_slices

FACTORS = ("recording", "condition", "trial")
_COLUMNS = ("subject", "electrode", "band", "time", "log_power")


def power_curves(table: pd.DataFrame) -> Curves:
    """Turn a table of `band_power` into curves, with its units and its order of bands.

    Parameters
    ----------
    table : DataFrame
        The result of `band_power`, or some of its rows. Columns that you have added, such as a
        subject's group, need one value for each curve.

    Returns
    -------
    Curves
        Electrodes are the replicates, and bands the variates. If the table has further columns,
        the curves are rows with those as factors, for ``LVPCA(levels=..., mean=...)``.

    Examples
    --------
    >>> labels = [["S1", "S2"], ["rest", "task"], ["Oz"], ["theta", "alpha"], [0.1, 0.3]]
    >>> names = ["subject", "condition", "electrode", "band", "time"]
    >>> table = pd.MultiIndex.from_product(labels, names=names).to_frame(index=False)
    >>> curves = power_curves(table.assign(log_power=1.0))
    >>> curves.variates, list(curves.design), curves.time_unit
    (('theta', 'alpha'), ['subject', 'condition', 'electrode'], 's')
    """
    factors = [name for name in getattr(table, "columns", ()) if name not in _COLUMNS] or None
    curves = Curves.from_frame(table, *_COLUMNS, factors=factors)
    bands = [str(band) for band in table["band"].unique()]
    order = [curves.variates.index(band) for band in bands]
    blocks = block_slices(curves.block_sizes)
    values = np.concatenate([curves.values[..., blocks[k]] for k in order], axis=-1)
    return curves._replace(
        values=values,
        variates=tuple(bands),
        times=tuple(curves.times[k] for k in order),
        time_unit="s",
        value_unit=table.attrs.get("value_unit", "log10 power"),
    )
