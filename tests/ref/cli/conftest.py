import pytest

from lvpca_ref import Curves, simulate


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def curves(empty_folder):
    """Small simulated curves, which are also written to data.csv."""
    Y = simulate(n_subjects=20, n_replicates=3, n_points=10, random_state=1).Y
    curves = Curves(Y, replicates=["Cz", "Fz", "Pz"], variates=["a", "b", "c"])
    curves.to_frame().to_csv("data.csv", index=False)
    return curves


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing takes most of the time of a small fit."""
    monkeypatch.setattr("lvpca_ref._report._figures.draw", lambda *_: None)
    monkeypatch.setattr("lvpca_ref.io._results._save_components_plot", lambda *_: None)
