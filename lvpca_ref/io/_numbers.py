"""Numbers as text: missing values, and which of point and comma is the decimal mark."""

import math
import re
from collections.abc import Sequence

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "."})

# A number such as 1,234 could have either mark. These match only unambiguous numbers.
_CLEAR = {
    mark: re.compile(
        rf"^[-+\u2212]?(?![1-9]\d?\d?[{mark}]\d{{3}}$)"
        rf"(\d*|\d{{1,3}}([{other}]\d{{3}})+)[{mark}]\d+([eE][-+]?\d+)?$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d?\d?([{other} '\u00a0\u202f]\d{{3}})+([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return not is_missing(text) and any(to_number(text, mark) is not None for mark in ".,")


def clear_marks(cells: Sequence[str]) -> list[str]:
    """The decimal marks that at least one cell uses unambiguously."""
    text = "\n".join(cells)
    return [mark for mark in ".," if mark in text and _CLEAR[mark].search(text)]


def to_number(text: str, mark: str, *, grouped: bool = False) -> float | None:
    """Return the number, NaN for a missing value, or None for anything else.

    Thousands separators are accepted where a decimal mark follows them, or with `grouped`.
    """
    if mark == "." or "." not in text:
        try:
            # Python would read 1_2 as twelve.
            return None if "_" in text else float(text if mark == "." else text.replace(",", "."))
        except ValueError:
            pass
    if is_missing(text):
        return math.nan
    if "\u2212" in text:
        return to_number(text.replace("\u2212", "-"), mark, grouped=grouped)
    if (grouped or mark in text) and _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^-\d{mark}]", "", text).replace(",", "."))
    return None
