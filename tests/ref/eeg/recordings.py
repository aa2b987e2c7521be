"""Simulated recordings whose power is known in closed form."""

import warnings

import numpy as np
import pytest
from click.testing import CliRunner

from lvpca_ref._cli import main
from lvpca_ref.eeg import band_power

mne = pytest.importorskip("mne")

ALPHA = {"alpha": (10, 10)}


def sine(rate=250, seconds=10, microvolts=20.0, hertz=10):
    return microvolts * np.sin(2 * np.pi * hertz * np.arange(round(rate * seconds)) / rate)


def raw(channels, rate=250, kinds="eeg"):
    info = mne.create_info(list(channels), rate, kinds)
    return mne.io.RawArray(np.array(list(channels.values())) * 1e-6, info, verbose="error")


def log_power_of_sine(microvolts=20.0, hertz=10, cycles=7):
    """A Gaussian wavelet of squared norm 2 has the squared sum 4 sqrt(pi) sigma rate."""
    sigma = cycles / (2 * np.pi * hertz)
    return np.log10((microvolts / 2) ** 2 * 4 * np.sqrt(np.pi) * sigma * 500)


def noise(seed, n=2500):
    return 10 * np.random.default_rng(seed).standard_normal(n)


def run(*arguments):
    return CliRunner().invoke(main, ["band-power", *map(str, arguments)])


def with_warnings(recordings, **options):
    """The table, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = band_power(recordings, **options)
    return table, "\n".join(str(warning.message) for warning in caught)


def write_edf_by_hand(path, signals, units=None, starts=None, notes=None):
    """Ten seconds at 250 Hz as EDF+ or BDF+, with what no library will write.

    `units` gives a channel its unit's bytes and the microvolts in it, `starts` gives each record
    its second, and `notes` adds bytes to a record's annotations.
    """
    kind, width = (b"BDF", 3) if path.suffix == ".bdf" else (b"EDF", 2)
    rows = []
    for name in signals:
        unit, size = (units or {}).get(name, (b"uV", 1))
        rows.append([name, "", unit, f"{-100 / size:g}", f"{100 / size:g}", -30000, 30000, "", 250])
    rows.append([kind + b" Annotations", "", "", -1, 1, -32768, 32767, "", 30])
    fields = [(b"\xffBIOSEMI" if width == 3 else 0, 8), ("X X X X", 80), ("X", 80)]
    fields += [("01.02.0304.05.06", 16), (256 * (len(rows) + 1), 8)]
    fields += [(kind + (b"+D" if starts else b"+C"), 44), (10, 8), (1, 8), (len(rows), 4)]
    for column, size in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]):
        fields += [([*row, ""][column], size) for row in rows]
    content = b"".join((x if isinstance(x, bytes) else str(x).encode()).ljust(n) for x, n in fields)
    steps = np.rint(300 * np.array([*signals.values()])).astype("<i4").reshape(-1, 10, 250)
    for k, start in enumerate(starts or range(10)):
        content += steps[:, k].copy().view("u1").reshape(-1, 4)[:, :width].tobytes()
        content += (b"+%d\x14\x14\0" % start + (notes or {}).get(k, b"")).ljust(30 * width, b"\0")
    path.write_bytes(content)
    return path
