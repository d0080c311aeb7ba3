"""The look of every plot, and a plot as an image that a page can hold."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: From Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY, INK = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#767676",
    "#222222",
)

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.hashsalt": "lapsekit",
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
}


@contextmanager
def panels(
    count: int = 1, across: int = 3, height: float = 2.6, **shared: Any
) -> Iterator[tuple[Figure, list[Any]]]:
    """A figure as wide as a page, and its `count` axes."""
    import matplotlib
    from matplotlib.figure import Figure

    across = min(across, count)
    rows = -(-count // across)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(9, height * rows), layout="constrained")
        axes = list(figure.subplots(rows, across, squeeze=False, **shared).ravel())
        for position in range(count, len(axes)):
            axes[position].remove()
            axes[position - across].tick_params(labelbottom=True)
        yield figure, axes[:count]


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:.6g}%")


def data_uri(figure: Figure) -> str:
    """The figure as SVG for an `img` element, where nothing in it can act on the page."""
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
