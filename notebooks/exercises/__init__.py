"""Marks the exercises of the notebooks: `check(answer)` says what, if anything, is wrong."""

from collections.abc import Callable

from . import components, effects, levels, optimization, sections, uncertainty
from .marking import Wrong

# An exercise is known by the name of the function or class that the student completes.
MARKERS = {
    name.removeprefix("mark_"): marker
    for module in (components, effects, levels, optimization, sections, uncertainty)
    for name, marker in vars(module).items()
    if name.startswith("mark_")
}


def check(answer: Callable) -> None:
    """Try the student's function or class, and print the verdict. Other errors pass through."""
    name = getattr(answer, "__name__", repr(answer))
    if name not in MARKERS:
        raise ValueError(f"No exercise is called {name}. Keep the name that it was given.")
    try:
        remark = MARKERS[name](answer)
    except NotImplementedError:
        print(f"Not solved yet: replace `raise NotImplementedError` in {name} by your code.")
    except Wrong as verdict:
        print(f"Not right yet: {verdict}")
    else:
        print(f"Correct. {remark}")
