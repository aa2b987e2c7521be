"""Replace a folder's results completely or not at all, and leave its other files unchanged."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base.notices import notify
from ._formats import FilePath
from ._names import listed

FIT_FILES = (
    "components.csv",
    "bands.csv",
    "effects.csv",
    "effect_tests.csv",
    "effects.png",
    "noise.csv",
    "scores.csv",
    "score_errors.csv",
    "rho.csv",
    "dissimilarity.csv",
    "components.png",
    "report.html",
    "model.npz",
    "preparation.json",
    "summary.json",
)
DEMO_FILES = ("comparison.csv", "comparison.png")


def check_folder(folder: FilePath, names: tuple[str, ...] = FIT_FILES) -> None:
    """Refuse a folder that results could not be written to, before the work is done."""
    folder = Path(folder)
    if not (base := _nearest_existing(folder)).is_dir():
        raise ValueError(f"Cannot write results to {folder}: {base} is a file, not a folder.")
    try:
        Path(tempfile.mkdtemp(prefix=".lvpca-", dir=base)).rmdir()
    except OSError as error:
        raise ValueError(f"Cannot write results to {folder}: {error.strerror}.") from error
    ours = _earlier_files(folder)
    if foreign := [name for name in names if (folder / name).exists() and name not in ours]:
        raise ValueError(
            f"Cannot write results to {folder}: that would replace {listed(foreign)}, which no "
            "earlier fit wrote. Choose another folder, or move those away."
        )


@contextmanager
def staged(folder: FilePath, names: tuple[str, ...] = FIT_FILES) -> Iterator[Path]:
    """Yield a temporary folder. If no error occurs, its files then replace the earlier fit's."""
    folder = Path(folder)
    check_folder(folder, names)
    # On the same file system as the folder, where a rename cannot be half done.
    work = Path(tempfile.mkdtemp(prefix=".lvpca-", dir=_nearest_existing(folder)))
    new, old = work / "new", work / "old"
    moves: list[tuple[Path, Path]] = []
    try:
        new.mkdir()
        old.mkdir()
        yield new
        if folder.exists():
            moves += [(folder / name, old / name) for name in _earlier_files(folder)]
            moves += [(file, folder / file.name) for file in sorted(new.iterdir())]
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            moves.append((new, folder))
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if target.exists() and not source.exists():
                target.rename(source)
        # Not reached if the undoing fails: the earlier results then survive in `old`.
        shutil.rmtree(work)
        raise
    shutil.rmtree(work)
    if (stale := folder / "associations.csv").exists():
        notify(f"{stale} is from an earlier fit. Run `lvpca associate` again to renew it.")


def _nearest_existing(folder: Path) -> Path:
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())


def _earlier_files(folder: Path) -> list[str]:
    """The files that the folder's summary lists, restricted to names that a fit can write."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        written = list(summary["files"]) if "lvpca_version" in summary else []
    except (OSError, ValueError, TypeError, KeyError):
        return []
    return [
        name for name in FIT_FILES + DEMO_FILES if name in written and (folder / name).is_file()
    ]
