"""Each notebook runs unsolved, accepts its own solutions, and says what is wrong with others."""

import re

import pytest

from .slips import SLIPS

nbformat = pytest.importorskip("nbformat")
refresh = pytest.importorskip("notebooks.refresh")

NOTEBOOKS = sorted(refresh.FOLDER.glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", ())]


def printed(cells, stream="stdout"):
    return "".join(output.text for output in outputs(cells) if output.get("name") == stream)


def pictures(cells):
    return sum("image/png" in output.get("data", ()) for output in outputs(cells))


def attempts(notebook):
    """Pairs of an answer's code and the verdict that it deserves, as a regular expression."""
    for exercise, solution in zip(
        tagged(notebook, "exercise"), tagged(notebook, "solution"), strict=True
    ):
        call, name = re.search(r"^(check\((\w+)\))", exercise.source, re.MULTILINE).groups()
        code = re.search(r"```python\n(.*)```", solution.source, re.DOTALL)[1] + call
        yield code, r"Correct\."
        for right, wrong, hint in SLIPS[name]:
            assert right in code
            yield code.replace(right, wrong), f"Not right yet: .*{re.escape(hint)}"


def files():
    return {path for path in refresh.FOLDER.rglob("*") if "__pycache__" not in path.parts}


@every_notebook
def test_it_runs_and_marks_its_exercises(path):
    if "eeg" in path.name:
        pytest.importorskip("mne")
    notebook, before = nbformat.read(path, as_version=4), files()
    lesson, stored = len(notebook.cells), pictures(notebook.cells)
    trials = list(attempts(notebook))
    notebook.cells += [nbformat.v4.new_code_cell(code) for code, _ in trials]
    refresh.execute(notebook)

    assert pictures(notebook.cells) == stored
    assert files() == before
    exercises = tagged(notebook, "exercise")
    assert printed(exercises).count("Not solved yet") == len(exercises) >= 2
    for cell, (code, verdict) in zip(notebook.cells[lesson:], trials, strict=True):
        assert re.match(verdict, printed([cell]), re.DOTALL), code
    assert printed(notebook.cells[:lesson], "stderr") == ""
    for claim in CLAIMS.get(path.name[0], ()):
        assert re.search(claim, printed(notebook.cells[:lesson]), re.MULTILINE)


# What the text of a notebook says of its output.
CLAIMS = {
    "2": ["^rank 3", "optimal: True"],
    "3": ["^PASSED", "^FAILED"],
    "4": ["same matrices: True", "in just that way: True"],
    "5": [
        "^Using SIMULATED",
        r"\A(?![\s\S]*Note:)",  # No warning.
        "subject level has 1 component",
        "replicate level has 1 component",
        "^[1-9] of .* significant",
    ],
    "7": ["same matrices: True"],
    "8": ["1: agreement (1.00|0.9)", "3: agreement 0.[0-5]", "components 1 and 2 nearly tie"],
    "9": ["cvxpy agrees: True", "admm agrees: True"],
}


def test_the_eeg_notebook_takes_the_real_recordings(data_dir):
    pytest.importorskip("mne")
    notebook = nbformat.read(refresh.FOLDER / "5-an-eeg-analysis.ipynb", as_version=4)
    refresh.execute(notebook, data_dir)
    text = printed(notebook.cells)
    assert "Using REAL recordings of 36 subjects" in text and "SIMULATED" not in text
    assert "(36, 19, 4, 15)" in text
    assert text.count("certified True") >= 2 and "certified False" not in text


@every_notebook
def test_it_is_stored_small_and_readable(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "Run `make notebooks`."
    assert pictures(notebook.cells) >= 2
    assert path.stat().st_size < 300_000
    assert printed(notebook.cells, "stderr") == ""
    assert "SIMULATED" not in printed(notebook.cells), "Run `make notebooks` with LVPCA_DATA set."
    assert "Subject0" not in printed(notebook.cells), "One person's data are not ours to hand on."
    texts = [o.get("text") or o.data["text/plain"] for o in outputs(notebook.cells)]
    assert not [text for text in texts if re.search(r"(?<![\w.])/\w+/|[A-Z]:\\", text)]
