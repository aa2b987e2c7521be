import dataclasses
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from lvpca_ref import LVPCA, Curves, Grid, simulate
from lvpca_ref._model import storage
from lvpca_ref._model.packing import pack, unpack
from lvpca_solvers import SparseGroupPenalty, certify

GOLDEN = Path(__file__).parents[2] / "golden"


def assert_same(a, b):
    if isinstance(a, SparseGroupPenalty):
        assert repr(a) == repr(b)
    elif dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert a.keys() == b.keys()
        assert_same(list(a.values()), [b[key] for key in a])
    elif isinstance(a, list | tuple):
        assert type(a) is type(b)
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(a, b)


@pytest.fixture
def saved(fitted, tmp_path):
    fitted.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, change):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    change(arrays)
    np.savez(path, **arrays)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "recipe": "paper",
            "lam": {"subject": Grid([0, 0.1])},
            "alpha": [0.1, 0],
            "rho": np.eye(4),
        },
        {"select": "rfve", "variate_weights": np.array([1, 2, 3.0])},
    ],
)
def test_everything_comes_back(small, tmp_path, settings):
    curves = Curves(small.Y, replicates=["007", "NA", "é", "=1"], times=np.arange(16) ** 1.2)
    model = LVPCA(2, **settings).fit(curves)
    model.save(tmp_path / "any name")
    assert_same(vars(model), vars(LVPCA.load(tmp_path / "any name")))


@pytest.mark.parametrize(("settings", "most"), [({}, 2e6), ({"alpha": 0.05, "lam": 0.2}, 5e6)])
def test_the_papers_setting_is_small_and_keeps_every_bit(tmp_path, settings, most):
    model, path = LVPCA(3, **settings).fit(simulate(random_state=0).Y), tmp_path / "model.npz"
    model.save(path)
    assert path.stat().st_size < most
    assert_same(vars(model), vars(LVPCA.load(path)))
    rewrite(path, lambda arrays: arrays["state.subject_.covariance"].__setitem__(900, 0.5))
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        LVPCA.load(path)


def test_any_matrix_is_unpacked_as_it_was():
    X = np.random.default_rng(0).standard_normal((9, 9))
    awkward = np.array([[-0.0, np.inf, 5e-324], [np.nan, -1e308, 0.0]])
    for matrix, base in ((X, None), (X + X.T, X), (X * 0, X), (awkward, None), (X[:0], None)):
        assert unpack(pack(matrix, base), base).tobytes() == matrix.tobytes()


def test_code_is_not_stored_but_the_results_are(small, tmp_path):
    class Own(SparseGroupPenalty):
        pass

    model = LVPCA(1, gamma=1, alpha=0, lam=0.1, penalty=Own).fit(small.Y[:, :1])
    model.save(tmp_path / "m.npz")
    loaded = LVPCA.load(tmp_path / "m.npz")
    assert_same(model.subject_.solutions, loaded.subject_.solutions)
    assert loaded.replicate_ is None and loaded.subject_.problems == ()
    with pytest.raises(ValueError, match="not saved: Own"):
        loaded.fit(small.Y)


def test_a_file_of_format_version_1_opens_with_valid_certificates():
    model = LVPCA.load(GOLDEN / "model_v1.npz")
    Y = np.loadtxt(GOLDEN / "small_a.csv", delimiter=",").reshape(30, 5, 3, 10)
    np.testing.assert_allclose(model.transform(Y)[:, :1], model.subject_.scores, atol=1e-8)
    assert model.gamma == Grid([0, 1, 10]) and len(model.subject_.tuning) == 2
    for level in model.levels_.values():
        assert certify(level.problems[0], level.solutions[0].H, level.solutions[0].dual).ok


def test_a_newer_format_is_refused(saved):
    def bump(arrays):
        header = json.loads(arrays["header"].tobytes()) | {"version": 99}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)

    rewrite(saved, bump)
    with pytest.raises(ValueError, match="newer format version 99"):
        LVPCA.load(saved)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="damaged"):
        LVPCA.load(saved)


def test_a_changed_byte_is_noticed(saved, fitted):
    content = bytearray(saved.read_bytes())
    content[content.index(fitted.mean_.tobytes()) + 3] ^= 1
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        LVPCA.load(saved)


def test_a_pickle_is_never_opened(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    rewrite(saved, lambda arrays: arrays.update({"state.mean_": np.array([Trap()])}))
    with pytest.raises(ValueError, match="damaged"):
        LVPCA.load(saved)
    assert not (tmp_path / "sprung").exists()


def test_a_file_that_unpacks_too_far_is_refused(saved, monkeypatch):
    monkeypatch.setattr(storage, "MAX_GROWTH", 2**20)
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.npy", bytes(2**21))
    with pytest.raises(ValueError, match="when unpacked"):
        LVPCA.load(saved)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, fitted, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError):
        fitted.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
