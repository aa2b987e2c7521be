"""A Griffe extension that shows NumPy-style sections as they are written, as Markdown lists.

The built-in rendering repeats the text of `a, b : type` for each name, with the default of `a`.
"""

import re
from typing import Any

import griffe

HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)((?:\n {4}.*)*)", re.MULTILINE)
EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def _item(entry: re.Match[str]) -> str:
    names, _, kind = entry[1].partition(" : ")
    text = " ".join(entry[2].split())
    return f"- **`{names}`**" + (f" : *{kind}*" if kind else "") + (f"<br>{text}" if text else "")


def as_markdown(docstring: str) -> str:
    summary, *sections = HEADING.split(docstring)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        is_list = title in ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")
        summary += f"\n**{title}**\n\n{ENTRY.sub(_item, body) if is_list else body}"
    return EXAMPLE.sub(r"```pycon\n\g<0>\n```", summary)


class AsWritten(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            # Parsing warns of a parameter that is documented but does not exist.
            obj.docstring.parse("numpy", warn_missing_types=False)
            obj.docstring.value = as_markdown(obj.docstring.value)
