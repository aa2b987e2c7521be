"""python -m validation.structure [CHECKOUT]: figures on how much code a reader has to follow."""

import ast
import re
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

STEPS = ("_mean", "_covariance", "_components", "_scores", "_resolution")
# Arrays of subjects by replicates are taken in and given back in these.
EDGE = ("_base", "_data", "_model")
_TWO_LEVELS = re.compile(
    r"(residuals|curves\.values)\.ndim|\blevels is (not )?None|_known is (not )?None|two_level\b"
)
_TRACE_A_FIT = """
import sys, warnings
from lvpca_ref import LVPCA, simulate
warnings.simplefilter("ignore")
Y, files = simulate(random_state=0).Y, set()
LVPCA().fit(Y)  # What an import runs is not part of a fit.
sys.setprofile(lambda frame, event, argument: files.add(frame.f_code.co_filename))
LVPCA().fit(Y)
sys.setprofile(None)
print(*files, sep="\\n")
"""


def files_in(root: Path, folders: tuple[str, ...]) -> list[Path]:
    return [path for name in folders for path in (root / "lvpca_ref" / name).rglob("*.py")]


def lines(paths: list[Path]) -> list[str]:
    return [line for path in paths for line in path.read_text(encoding="utf-8").splitlines()]


def files_of_a_fit(root: Path) -> list[Path]:
    """Those of `lvpca_ref` in which a default fit of the paper's setting calls a function."""
    code = f"import sys; sys.path[:0] = {[str(root), str(root / 'solvers')]}\n{_TRACE_A_FIT}"
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    paths = map(Path, output.stdout.splitlines())
    return [path for path in paths if path.is_relative_to(root / "lvpca_ref")]


def imported(path: Path, package: str) -> Iterator[tuple[str, str]]:
    """Each module and name that a file imports, also in functions and for types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names)


def package_of(path: Path, root: Path) -> str:
    return ".".join(path.relative_to(root).parts[:-1])


def circles(root: Path) -> list[list[str]]:
    """Each set of modules that import one another. A package's `__init__` is left out."""
    paths = [path for path in (root / "lvpca_ref").rglob("*.py") if path.stem != "__init__"]
    names = [f"{package_of(path, root)}.{path.stem}" for path in paths]
    imports = np.zeros((len(paths), len(paths)))
    for row, path in zip(imports, paths, strict=True):
        pairs = list(imported(path, package_of(path, root)))
        row[:] = np.isin(names, [module for module, _ in pairs] + [*map(".".join, pairs)])
    groups = connected_components(imports, connection="strong")[1]
    return [
        [name for name, own in zip(names, groups, strict=True) if own == group]
        for group in np.flatnonzero(np.bincount(groups) > 1)
    ]


def private_names(root: Path) -> set[tuple[str, str]]:
    """Those that the tests import from the two packages."""
    return {
        (module, name)
        for path in (root / "tests").rglob("*.py")
        for module, name in imported(path, package_of(path, root))
        if module.startswith("lvpca_") and "._" in f"{module}.{name}" and "__" not in name
    }


def figures(root: Path) -> dict[str, str]:
    core, crossed = files_in(root, STEPS + EDGE), files_of_a_fit(root)
    inside, at_edge = (
        sum(bool(_TWO_LEVELS.search(line)) for line in lines(files_in(root, folders)))
        for folders in (STEPS, EDGE)
    )
    return {
        "branches on two levels": f"{inside} in the steps, {at_edge} at the edge",
        "files that a default fit crosses": f"{len(crossed)}, with {len(lines(crossed)):,} lines",
        "import circles": str(len(circles(root))),
        "private names that the tests import": str(len(private_names(root))),
        "the core": f"{len(lines(core)):,} lines in {len(core)} files",
    }


if __name__ == "__main__":
    checkout = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1])
    for label, value in figures(checkout.resolve()).items():
        print(f"{label}: {value}")
