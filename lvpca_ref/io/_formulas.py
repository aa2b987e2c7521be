"""Keep spreadsheets from running a label as a formula, in a way that can be undone."""

import re

# A label that starts with apostrophes is escaped too, so that unescaping restores it exactly.
_RISKY = re.compile(r"'*(\s*[-=+@]|[\t\r])")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def escape(label: str) -> str:
    return "'" + label if _RISKY.match(label) and not _NUMBER.fullmatch(label) else label


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text
