"""Cut series into days, also where the clocks change."""

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices, Mask
from .._base.notices import notify
from .._data.preparation import Preparation
from ._keys import numbered
from ._limits import FileError
from ._times import DAY, SECONDS, Times


def cut_into_days(
    where: str, times: Times, owners: pd.DataFrame, start: float, done: Preparation
) -> tuple[Array, dict[str, object]]:
    """The hour of each time, and columns with its day's number for its owner, date and weekday.

    A day begins at the hour `start`, and has the date on which it begins.
    """
    if times.offsets is None and (times.unit not in SECONDS or times.cycle):
        raise FileError(
            f"{where}: --days needs time stamps such as 2024-01-31 08:45, clock times beside a "
            "column called date, or time since a midnight with its unit, as in 'time (min)'."
        )
    if times.is_zoned and times.offsets is not None and not times.offsets.any():
        notify(
            f"{where}: the times are in UTC, so the days and hours are those of UTC. For local "
            "ones, name the time zone, as in --time-zone Europe/Paris."
        )
    seconds = times.values * (1 if times.offsets is not None else SECONDS[times.unit or ""])
    if not np.mod(np.round(seconds, 6), DAY).any():
        raise FileError(f"{where}: there is one time for each day, so --days leaves no curves.")
    days, rest = np.divmod(np.round(seconds - 3600 * start, 6), DAY)
    columns: dict[str, object] = {"day": numbered(owners, days, done)}
    if times.offsets is not None:
        distinct, codes = np.unique(days, return_inverse=True)
        dates = pd.to_datetime(distinct, unit="D")
        for name, texts in (("date", dates.strftime("%Y-%m-%d")), ("weekday", dates.day_name())):
            columns[name] = pd.Categorical(texts)[codes]
    return rest / 3600 + start, columns


def end_of_summer_time(times: Times, repeated: Mask) -> str | None:
    """The date on which the clocks went back, if that explains all the `repeated` clock times.

    Stamps without a zone cannot say. Clocks go back by an hour, early on a Sunday.
    """
    if times.offsets is None or not repeated.any():
        return None
    days, rest = np.divmod(times.values[repeated], DAY)
    dates = pd.to_datetime(np.unique(days), unit="D")
    in_season = (dates.dayofweek == 6).all() and dates.month.isin([3, 4, 9, 10, 11]).all()
    if times.is_zoned or (in_season and rest.max() < 4 * 3600 and np.ptp(rest) < 3600):
        return str(dates[0].date())
    return None


def points_in_a_day(hours: Array, curve: Indices) -> int | None:
    """How many of the usual steps between readings make a day. None if the days share times."""
    n_times = np.unique(hours).size
    if n_times * np.unique(curve).size <= 2 * hours.size:
        return None
    order = np.lexsort((hours, curve))
    steps = np.diff(hours[order])[np.diff(curve[order]) == 0]
    count = round(24 / np.median(steps[steps > 0])) if (steps > 0).any() else n_times
    return max(count, 2) if n_times > count else None
