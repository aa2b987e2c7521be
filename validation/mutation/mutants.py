"""Which modules are mutated, and in which ways. The operators are cosmic-ray's."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

# All code that computes an estimate, a certificate or a test. Left out: readers, plots, the oracle,
# the plain versions, the model file and checks of arguments.
_FOLDERS = ("mean", "covariance", "components", "scores", "resolution", "inference", "verify")
_FILES = {
    "base": "eigen spikes",
    "data": "binning design grid preparation resampling shapes simulation splines",
    "model": "components fitting level long_curves moments new_curves prediction recipes results",
}
MODULES = (
    "solvers/lvpca_solvers",
    *(f"lvpca_ref/_{folder}" for folder in _FOLDERS),
    *(f"lvpca_ref/_{folder}/{x}.py" for folder, names in _FILES.items() for x in names.split()),
)

# A tuning constant is justified by the studies, not by the tests, so it is not mutated. The named
# constants of these files are none: they state a published method, or what a certificate proves.
_EXACT_CONSTANTS = (
    "lvpca_ref/_components/authors.py",
    "lvpca_ref/_components/paper.py",
    "lvpca_ref/_verify/certificate.py",
    "solvers/lvpca_solvers/_bounds.py",
    "solvers/lvpca_solvers/_checks.py",
)

# Only changes that a programmer could make by mistake. The others, such as + to <<, raise at once
# and would inflate the share that is killed.
_BINARY = "Add_Sub Sub_Add Mul_Div Div_Mul Pow_Mul FloorDiv_Mul BitAnd_BitOr BitOr_BitAnd"
_COMPARISON = (
    "Lt_Gt Gt_Lt LtE_GtE GtE_LtE Lt_LtE LtE_Lt Gt_GtE GtE_Gt Eq_NotEq NotEq_Eq Is_IsNot IsNot_Is"
)
_OTHER = (
    "NumberReplacer ReplaceTrueWithFalse ReplaceFalseWithTrue ReplaceAndWithOr ReplaceOrWithAnd "
    "ReplaceBreakWithContinue ReplaceContinueWithBreak ZeroIterationForLoop"
)
OPERATORS = (
    *(f"ReplaceBinaryOperator_{pair}" for pair in _BINARY.split()),
    *(f"ReplaceComparisonOperator_{pair}" for pair in _COMPARISON.split()),
    *(f"ReplaceUnaryOperator_Delete_{sign}" for sign in ("USub", "Invert", "Not")),
    *_OTHER.split(),
)


@dataclass(frozen=True)
class Mutant:
    file: str
    line: int
    operator: str
    occurrence: int

    def source(self, root: Path) -> str:
        """The text of the file with this one change."""
        original = (root / self.file).read_text(encoding="utf-8")
        return mutate_code(original, _operator(self.operator), self.occurrence)

    def change(self, root: Path) -> tuple[str, str]:
        """The changed line, before and after."""
        texts = (root / self.file).read_text(encoding="utf-8"), self.source(root)
        pairs = zip(*(text.splitlines() for text in texts), strict=False)
        return next((old.strip(), " ".join(new.split())) for old, new in pairs if old != new)


def all_mutants(root: Path, modules: tuple[str, ...] = MODULES) -> Iterator[Mutant]:
    for module in modules:
        home = root / module
        for path in sorted(home.rglob("*.py")) if home.is_dir() else [home]:
            file, source = path.relative_to(root).as_posix(), path.read_text(encoding="utf-8")
            tuning = set() if file in _EXACT_CONSTANTS else set(_lines_of_constants(source))
            nodes = list(ast_nodes(get_ast(source)))
            nodes = [x for x in nodes if x.type not in ("name", "newline", "string", "trailer")]
            for name in OPERATORS:
                find = _operator(name).mutation_positions
                places = [(node, start[0]) for node in nodes for start, _ in find(node)]
                for occurrence, (node, line) in enumerate(places):
                    if line not in tuning and _computes(node):
                        yield Mutant(file, line, name, occurrence)


def _lines_of_constants(source: str) -> Iterator[int]:
    """The lines on which a module assigns to names in capitals."""
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            if ast.unparse(target).isupper():
                yield from range(statement.lineno, (statement.end_lineno or statement.lineno) + 1)


@cache
def _operator(name: str) -> Any:
    return get_operator(f"core/{name}")()


def _computes(node: Any) -> bool:
    """False inside a type annotation, a decorator or the text of an error.

    Also false for the `*` of a signature, and for a number so large that adding 1 changes nothing.
    """
    if node.type == "number" and float(node.value) + 1 == float(node.value):
        return False
    if node.parent is not None and node.parent.type == "parameters":
        return False
    while (parent := node.parent) is not None:
        annotates = node.get_previous_sibling() in (":", "->")
        if annotates and parent.type in ("tfpdef", "annassign", "funcdef") and node.type != "suite":
            return False
        if parent.type in ("decorator", "raise_stmt"):
            return False
        node = parent
    return True
