"""The notation of `levels` and `mean`. It is parsed, and never run."""

import re
from dataclasses import dataclass
from typing import Any

# A term is a combination of columns.
Term = tuple[str, ...]

_TOKEN = re.compile(r"\s*(?:(\|\||[+*/:()|])|`([^`]+)`|([\w.]+))")
_AS_LABELS = ("factor", "C")


@dataclass(frozen=True)
class Slopes:
    """What varies between the units of a random term: `(1 + a + b | units)`, or with `||`."""

    units: Term
    covariates: tuple[str, ...]
    intercept: bool
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """The `terms`, those with fewer columns first, and the columns that it takes as `factors`."""

    terms: list[Term]
    factors: frozenset[str]
    slopes: list[Slopes]


def parse(formula: Any, argument: str) -> Formula:
    """`a + b` lists terms, `a:b` combines them, `a/b` is `a + a:b`, and `a*b` is `a + b + a:b`.

    `factor(a)` or `C(a)` takes numbers as labels. `(1 | a)` is `a`, and `(1 + x | a)` adds a slope.
    """
    if not isinstance(formula, str):
        raise ValueError(f"{argument} must be a formula such as 'a/b' or 'a + b'; got {formula!r}.")
    parser = _Parser(formula, argument)
    terms = parser.sum()
    if parser.tokens:
        raise parser.error(parser.tokens[0][1])
    return Formula(_distinct(terms), frozenset(parser.factors), parser.slopes)


def columns_of(formula: str, argument: str = "The formula") -> list[str]:
    """The names in a formula, each once."""
    found = parse(formula, argument)
    terms = [*found.terms, *(each.units + each.covariates for each in found.slopes)]
    return list(dict.fromkeys(name for term in terms for name in term))


def written(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if re.fullmatch(r"[\w.]+", name) and name not in ("0", "1") else f"`{name}`"


def _distinct(terms: list[Term]) -> list[Term]:
    distinct: dict[frozenset[str], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    return sorted(distinct.values(), key=len)


class _Parser:
    def __init__(self, formula: str, argument: str) -> None:
        self.formula, self.argument = formula, argument
        self.tokens: list[tuple[str, str]] = []
        self.factors: set[str] = set()
        self.slopes: list[Slopes] = []
        rest = formula.rstrip()
        while rest:
            if (found := _TOKEN.match(rest)) is None:
                raise self.error(rest.lstrip()[0])
            kind = found[1] or {"1": "one", "0": "zero"}.get(found[3], "name")
            self.tokens.append((kind, found[1] or found[2] or found[3]))
            rest = rest[found.end() :]
        if len(self.tokens) > 200:
            raise ValueError(
                f"{argument} is too long: it has {len(self.tokens)} names and operators."
            )

    def error(self, at: str | None) -> ValueError:
        what = "ends too early" if at is None else f"cannot be read at {at!r}"
        return ValueError(
            f"{self.argument} = {self.formula!r} {what}. A formula holds column names, joined by "
            "+, /, : or *, with factor(x) for numbers that are labels and (1 + x | unit) for "
            "random slopes. Add a column for anything that must be computed, and put a name with "
            "other characters in `backticks`."
        )

    def take(self, *kinds: str) -> str | None:
        return self.tokens.pop(0)[1] if self.tokens and self.tokens[0][0] in kinds else None

    def sum(self) -> list[Term]:
        terms = self.product()
        while self.take("+"):
            terms += self.product()
        return terms

    def product(self) -> list[Term]:
        terms = self.combination()
        while sign := self.take("*", "/"):
            right = self.combination()
            if sign == "*":
                terms += right + self.combine(terms, right)
            else:
                terms += self.combine([sum(terms, ())], right)
        return terms

    def combination(self) -> list[Term]:
        terms = self.atom()
        while self.take(":"):
            terms = self.combine(terms, self.atom())
        return terms

    def atom(self) -> list[Term]:
        if name := self.column():
            return [(name,)]
        if self.take("one"):  # The intercept, which is implied anyway.
            return []
        if self.take("("):
            terms = self.random_term() if self.bar_follows() else self.sum()
            if self.take(")"):
                return terms
        raise self.stuck()

    def column(self) -> str | None:
        name = self.take("name")
        if name in _AS_LABELS and self.take("("):
            if not ((name := self.take("name")) and self.take(")")):
                raise self.stuck()
            self.factors.add(name)
        return name

    def bar_follows(self) -> bool:
        """Whether the bracket that was just opened holds a bar."""
        depth = 0
        for kind, _ in self.tokens:
            depth += (kind == "(") - (kind == ")")
            if depth < 0 or (depth == 0 and kind in ("|", "||")):
                return depth == 0
        return False

    def random_term(self) -> list[Term]:
        if self.argument == "mean":
            raise ValueError(f"mean = {self.formula!r} has a random term. Put that in levels.")
        intercept, covariates = True, []
        while True:
            if self.take("zero"):
                intercept = False
            elif name := self.column():
                covariates.append(name)
            elif not self.take("one"):
                raise self.stuck()
            if not self.take("+"):
                break
        if not (covariates or intercept) or not (bar := self.take("|", "||")):
            raise self.stuck()
        terms, varying = _distinct(self.sum()), tuple(dict.fromkeys(covariates))
        self.slopes += [Slopes(units, varying, intercept, bar == "|") for units in terms if varying]
        return terms if intercept else []

    def stuck(self) -> ValueError:
        return self.error(self.tokens[0][1] if self.tokens else None)

    def combine(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) * len(right) > 256:
            raise ValueError(f"{self.argument} = {self.formula!r} has too many terms. Drop some.")
        return [tuple(dict.fromkeys(a + b)) for a in left for b in right]
