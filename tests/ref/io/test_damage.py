"""Damaged, oversized and pickled files give our error and nothing else."""

import gzip
import io
import lzma
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from lvpca_ref.io import _limits, read_curves, read_table
from lvpca_ref.io._limits import FileError

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

SAMPLES = Path(__file__).parent / "samples"
Y = np.arange(24.0).reshape(3, 2, 2, 2)
LABELS = np.array(["a", "b"], dtype=object)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


BINARY = {
    "a.npy": saved(lambda to: np.save(to, Y)),
    "a.npz": saved(lambda to: np.savez_compressed(to, Y=Y)),
    "a.mat": saved(lambda to: savemat(to, {"variates": LABELS, "Y": Y})),
    "packed.mat": saved(lambda to: savemat(to, {"Y": Y}, do_compression=True)),
    "a.xlsx": saved(pd.DataFrame({"id": ["a", "b"], "time": 1, "value": 2.5}).to_excel),
    "a.parquet": saved(pd.DataFrame({"id": ["a", "b"], "time": 1, "value": 2.5}).to_parquet),
    "long.RData": (SAMPLES / "long.RData").read_bytes(),
    "plain.rda": gzip.decompress((SAMPLES / "wide.rda").read_bytes()),
    "plain.rds": lzma.decompress((SAMPLES / "array.rds").read_bytes()),
}
TEXT = {name: (SAMPLES / name).read_bytes() for name in ("long.csv", "long.txt", "wide.csv")}


@pytest.mark.parametrize("name", BINARY)
def test_a_file_cut_anywhere_is_refused(file, name):
    whole = BINARY[name]
    read_curves(file(whole, name))
    for size in {*np.linspace(0, len(whole) - 1, 40, dtype=int), len(whole) - 8}:
        with pytest.raises(FileError, match=name):
            read_curves(file(whole[:size], name))


@pytest.mark.parametrize("name", [*BINARY, *TEXT])
@given(
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b";", b" ", b"\x0e"]),
            st.integers(0, 2),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_damage_gives_a_result_or_our_error(file, name, edits):
    data = bytearray({**BINARY, **TEXT}[name])
    for place, new, removed in edits:
        start = int(place * len(data))
        data[start : start + (removed if name in TEXT else len(new))] = new
    for read in (read_curves, read_table):
        try:
            read(file(bytes(data), name))
        except FileError as error:
            assert name in str(error)


@given(st.lists(st.sampled_from(["id", "time", "x_1", "1", "1,5", "NA", "# ", *',;"\n\n '])))
def test_any_jumble_of_cells_gives_a_result_or_our_error(file, pieces):
    for read in (read_curves, read_table, lambda path: read_curves(path, shape=(1, 1, 1, 2))):
        try:
            read(file("".join(pieces)))
        except FileError as error:
            assert "data.csv" in str(error)


def test_a_wrong_tag_in_a_mat_file_does_not_reach_scipy(file):
    data = bytearray(saved(lambda to: savemat(to, {"Y": Y})))
    data[-Y.nbytes - 8] = 14  # The type of the numbers.
    with pytest.raises(FileError, match="does not hold what it declares"):
        read_curves(file(bytes(data), "a.mat"))


class Toucher:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "raw.npy", "a.pkl"])
def test_nothing_is_unpickled(file, tmp_path, name):
    array = np.array([Toucher(tmp_path / "ran")], dtype=object)
    save = {"a.npy": np.save, "a.npz": np.savez}.get(name, lambda to, it: pickle.dump(it, to))
    with pytest.raises(FileError, match="pickle|not a readable"):
        read_curves(file(saved(lambda to: save(to, array)), name))
    assert not (tmp_path / "ran").exists()


def zipped(to):
    with zipfile.ZipFile(to, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(200_000))


ZEROS = np.zeros((50, 5, 2, 50))
OVERSIZED = {
    "a.csv": b"1,2\n" * 50_000,
    "a.csv.gz": gzip.compress(b"1,2\n" * 50_000),
    "a.rds": lzma.compress(bytes(200_000)),
    "a.xlsx": saved(zipped),
    "a.npz": saved(lambda to: np.savez_compressed(to, Y=ZEROS)),
    "a.mat": saved(lambda to: savemat(to, {"Y": ZEROS}, do_compression=True)),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_the_size_limit_holds_once_unpacked(file, monkeypatch, name):
    monkeypatch.setattr(_limits, "MAX_BYTES", 100_000)
    with pytest.raises(FileError, match="too large"):
        read_curves(file(OVERSIZED[name], name))


@pytest.mark.parametrize("name", ["long.csv", "long.txt", "plain.rda", "a.xlsx"])
def test_the_limit_on_cells_holds_in_every_table_format(file, monkeypatch, name):
    monkeypatch.setattr(_limits, "MAX_CELLS", 8)
    with pytest.raises(FileError, match="limit of 8 cells"):
        read_curves(file({**BINARY, **TEXT}[name], name))


def test_a_declared_shape_is_refused_before_memory_is_taken(file):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 4}
    data = saved(lambda to: np.lib.format.write_array_header_1_0(to, header))
    with pytest.raises(FileError, match="too large: 10,000,000,000,000,000 values"):
        read_curves(file(data, "a.npy"))


def test_a_sequence_that_r_stores_in_three_numbers_is_not_expanded():
    with pytest.raises(FileError, match="too large: 2,000,000,000 values"):
        read_curves(SAMPLES / "sequence.rds")


def test_a_small_table_that_would_spread_into_a_huge_array_is_refused(file):
    text = "subject,visit,time,value\n" + "".join(f"s{k},v{k},{k},1\n" for k in range(2000))
    with pytest.raises(FileError, match="2,000 subjects x 2,000 replicates x 2,000 points"):
        read_curves(file(text))


@pytest.mark.parametrize(
    ("stored", "options", "message"),
    [
        ({"Y": Y[0]}, {}, "--shape"),
        ({"Y": Y.reshape(6, 4).T}, {"shape": Y.shape}, "needs 6 rows.*has 4 x 6"),
        ({"a": Y, "b": Y}, {}, "'a', 'b' with --variable"),
        ({"Y": Y * 1j}, {}, "not real numbers"),
        ({"Y": Y + np.inf}, {}, "infinit"),
        ({"Y": Y, "subjects": ["a"]}, {}, "3 subjects, but 1 labels"),
        ({"Y": Y}, {"subject": "id"}, "plain numbers"),
    ],
)
def test_an_ambiguous_array_is_refused(file, stored, options, message):
    with pytest.raises(FileError, match=message):
        read_curves(file(saved(lambda to: np.savez(to, **stored)), "a.npz"), **options)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_two_million_rows_load_in_under_a_gibibyte(tmp_path):
    path = tmp_path / "long.csv"
    values = iter(np.random.default_rng(0).normal(size=2_000_000).tolist())
    points = [f"band{m},{t / 5}" for m in range(4) for t in range(250)]
    with path.open("w") as out:
        out.write("subject,electrode,band,time,log_power\n")
        for i, j in np.ndindex(100, 20):
            out.writelines(f"Subject{i},E{j},{point},{next(values)}\n" for point in points)
    code = (
        "import sys; from lvpca_ref.io import read_curves;"
        "assert read_curves(sys.argv[1]).values.shape == (100, 20, 1000);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    kibibytes = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert int(kibibytes.stdout) < 2**20
