"""The one progress display, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float, str], None]

_FORMAT = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"


@contextmanager
def progress_display(
    label: str = "Fitting", shown: bool = True, delay: float = 0.0
) -> Iterator[Progress]:
    """Yield a callback that takes the fraction done and a short message.

    A terminal gets a bar. A log, where nothing can be redrawn, gets a line for every tenth.
    Nothing is shown for the first `delay` seconds.
    """
    if not shown or sys.stderr is None:
        yield lambda fraction, text: None
    elif sys.stderr.isatty():
        from tqdm import tqdm  # Only here, because the oracle also runs without it.

        # With miniters=0 the message is redrawn even if the fraction has not changed.
        with tqdm(
            total=1, desc=label, bar_format=_FORMAT, miniters=0, dynamic_ncols=True, delay=delay
        ) as bar:

            def draw(fraction: float, text: str) -> None:
                bar.set_postfix_str(text, refresh=False)
                bar.n = min(max(fraction, bar.n), 1)
                bar.update(0)

            yield draw
    else:
        logged, begin = -1, time.monotonic() + delay

        def log(fraction: float, text: str) -> None:
            nonlocal logged
            if int(fraction * 10) > logged and time.monotonic() >= begin:
                logged = int(fraction * 10)
                print(f"{label} {fraction:4.0%}  {text}", file=sys.stderr, flush=True)

        yield log
