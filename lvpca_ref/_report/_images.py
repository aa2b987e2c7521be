"""Draw panels into an image that is embedded in the page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..plots._style import panels

Panel = Callable[..., object]  # Called with ax=...

# Text stays text, which is quick, and lets the browser find a font for any script. A fixed salt
# makes the same fit give the same bytes. The user's own style, such as TeX, is ignored.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "lvpca",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}
_PIXELS_PER_INCH = 96


@dataclass(frozen=True)
class Image:
    """A picture with its size in CSS pixels, and its alternative text."""

    uri: str
    width: int
    height: int
    description: str


def draw(
    description: str, plots: Sequence[Panel], columns: int, size: tuple[float, float]
) -> Image | None:
    """Lay out panels of `size` inches, without pyplot and its state. No panels give no image."""
    if not plots:
        return None
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(layout=(layout := ConstrainedLayoutEngine(h_pad=0.07)))
        for plot, ax in zip(plots, panels(figure, len(plots), columns, size), strict=True):
            plot(ax=ax)
        # Laid out here once, or saving would first draw the whole figure just to lay it out.
        layout.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    width, height = (round(_PIXELS_PER_INCH * side) for side in figure.get_size_inches())
    uri = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
    return Image(uri, width, height, description)
