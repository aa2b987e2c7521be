"""A hash of the library's numerical source, which names the code behind every table."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

import lvpca_solvers

PACKAGES = (Path(__file__).parents[1], Path(lvpca_solvers.__file__).parent)
# No fit or measure runs through these. Any other module counts, including a new one.
NOT_NUMERICAL = frozenset(
    {"io", "plots", "eeg", "testing", "_cli", "_report", "_inference", "_verify", "__main__"}
)


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]


def library_digest(packages: Iterable[Path] = PACKAGES) -> str:
    """Hash the numerical source on disk, without comments, and the numpy and scipy versions."""
    texts = [version("numpy"), version("scipy")]
    for package in packages:
        for path in sorted(package.rglob("*.py")):
            name = path.relative_to(package).with_suffix("")
            if name.parts[0] not in NOT_NUMERICAL:
                texts += [name.as_posix(), _bare_source(path.read_text(encoding="utf-8"))]
    return digest(texts)


@cache
def _bare_source(source: str) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        holders = (ast.Module, ast.ClassDef, ast.FunctionDef)
        if isinstance(node, holders) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


# The library as this process imported it. The files may be edited later.
LOADED = library_digest()
