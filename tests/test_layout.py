"""Imports point one way, as docs/architecture.md says."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

from validation.structure import circles

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
    for home, package in ((ROOT, "lvpca_ref"), (ROOT / "solvers", "lvpca_solvers"))
    for path in (home / package).rglob("*.py")
}
# The first column of the page's table of folders.
ORDER = re.findall(
    r"^\| `(\w+)(?:/|\.py)` \|",
    (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("\n## ")[1],
    re.MULTILINE,
)


def statements(node):
    """Also those inside functions, but not those that only a type checker reads."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from statements(child)


@cache
def imports(module):
    path, found = FILES[module], set()
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in statements(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            named = (f"{source}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else source for name in named}
    return found & FILES.keys()


def folder(module):
    return module.split(".")[1] if module.startswith("lvpca_ref.") else None


def test_the_page_lists_every_folder():
    assert set(ORDER) == set(map(folder, FILES)) - {None, "__main__"}


def test_a_folder_imports_only_from_those_before_it():
    upwards = [
        f"{module} imports {other}"
        for module in FILES
        for other in imports(module)
        if folder(module) in ORDER and folder(other) in ORDER[ORDER.index(folder(module)) + 1 :]
    ]
    assert upwards == []


def test_the_solvers_know_nothing_of_the_statistics():
    used = {name for module in FILES if module.startswith("lvpca_sol") for name in imports(module)}
    assert {name.split(".")[0] for name in used} == {"lvpca_solvers"}


def test_no_modules_import_each_other_in_a_circle():
    # The sorter raises CycleError, which names the circle.
    order = TopologicalSorter({module: imports(module) for module in FILES}).static_order()
    assert set(order) == FILES.keys()


def test_nor_do_they_for_their_types():
    assert circles(ROOT) == []
