"""Run the notebooks and store their outputs: python notebooks/refresh.py."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent


def execute(notebook: nbformat.NotebookNode, data: Path | None = None) -> None:
    """Run all cells in a new kernel, as a student would. `data` is the folder of real data."""
    # A backend from outside would keep the pictures out of the notebook.
    env = {k: v for k, v in os.environ.items() if k not in ("LVPCA_DATA", "MPLBACKEND")}
    if data is not None:
        env["LVPCA_DATA"] = str(data.resolve())
    client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
    client.execute(cwd=str(FOLDER), env=env)


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb")):
        notebook, data = nbformat.read(path, as_version=4), os.environ.get("LVPCA_DATA")
        if not data and any("LVPCA_DATA" in cell.source for cell in notebook.cells):
            print(f"{path.name} is left as it is: its stored run needs LVPCA_DATA.")
            continue
        execute(notebook, Path(data) if data else None)
        nbformat.write(notebook, path)
        print(path.name)
