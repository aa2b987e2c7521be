"""The notation of `levels` and `mean`. It is parsed, and never run."""

import re
from typing import Any

# A term is a combination of columns.
Term = tuple[str, ...]

_TOKEN = re.compile(r"\s*(?:([+*/:()])|`([^`]+)`|([\w.]+))")


def terms_of(formula: Any, argument: str) -> list[Term]:
    """The terms of a formula, those with fewer columns first.

    `a + b` lists terms, `a:b` combines them, `a/b` is `a + a:b`, and `a*b` is `a + b + a:b`.
    """
    if not isinstance(formula, str):
        raise ValueError(f"{argument} must be a formula such as 'a/b' or 'a + b'; got {formula!r}.")
    parser = _Parser(formula, argument)
    terms = parser.sum()
    if parser.tokens:
        raise parser.error(parser.tokens[0][1])
    distinct: dict[frozenset[str], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    return sorted(distinct.values(), key=len)


def columns_of(formula: str, argument: str = "The formula") -> list[str]:
    """The names in a formula, each once."""
    return list(dict.fromkeys(name for term in terms_of(formula, argument) for name in term))


class _Parser:
    def __init__(self, formula: str, argument: str) -> None:
        self.formula, self.argument = formula, argument
        self.tokens: list[tuple[str, str]] = []
        rest = formula.rstrip()
        while rest:
            if (found := _TOKEN.match(rest)) is None:
                raise self.error(rest.lstrip()[0])
            kind = found[1] or ("one" if found[3] == "1" else "name")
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
            "+, /, : or *, and nothing else. Add a column for anything that must be computed, and "
            "put a name with other characters in `backticks`."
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
        if name := self.take("name"):
            return [(name,)]
        if self.take("one"):  # The intercept, which is implied anyway.
            return []
        if self.take("("):
            terms = self.sum()
            if self.take(")"):
                return terms
        raise self.error(self.tokens[0][1] if self.tokens else None)

    def combine(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) * len(right) > 256:
            raise ValueError(f"{self.argument} = {self.formula!r} has too many terms. Drop some.")
        return [tuple(dict.fromkeys(a + b)) for a in left for b in right]
