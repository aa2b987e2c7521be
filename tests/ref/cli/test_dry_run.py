"""`lvpca fit` shows what it read, and stops there on request."""

from pathlib import Path

import pytest

from .commands import FIXED, contents, fit, lvpca

TABLE = "id,pen,age,remark,time,value\n" + "".join(
    f"{who},{pen},{age},x,{day}/01/2024 {hour}:00,{hour - 8}\n"
    for who, pen, age in (("a", "1.1", 30), ("b", "1.10", 41.5), ("c", "2", 50))
    for day in (30, 31)
    for hour in (8, 9, 10)
)


def test_a_dry_run_shows_roles_kinds_dates_and_what_is_left_out_and_writes_nothing():
    Path("a.csv").write_text(TABLE)
    before = contents()
    result = lvpca("fit a.csv --days --levels pen --mean age --exclude c --dry-run --out out")
    assert result.exit_code == 0 and contents() == before
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert lines[0] == "Read a.csv, a long table of 18 rows, as 4 curves:"
    assert {
        "subject id: 2 labels (a, b)",
        "factor pen: 2 labels (1.1, 1.10)",
        "covariate age: numbers from 30 to 41.5, 2 distinct",
        "dates 2024-01-30 08:00:00 to 2024-01-31 10:00:00",
        "variate 1: 3 points from 8 to 10 h; values from 0 to 2, 33% zeros",
        "not used remark",
        "note Excluded rows: 6 of 18.",
    } <= set(lines)


@pytest.mark.usefixtures("curves", "no_drawing")
def test_a_fit_shows_the_same_lines_and_needs_a_folder():
    shown = lvpca("fit data.csv --dry-run").stdout
    assert "3 labels (Cz, Fz, Pz)" in shown and shown in fit(f"data.csv {FIXED}").stderr
    assert "Missing option '--out'" in lvpca("fit data.csv").stderr
