"""What all plots share: a style, colours, and a way to PNG that needs no display."""

import io
import warnings
from collections.abc import Callable

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
)
INK, GREY = "#1d2733", "#9aa5b1"
# Red for standing traffic and blue for free flow.
SPEED_COLOURS = "RdYlBu"
WIDTH_IN, DOTS_PER_IN = 11.0, 100

_STYLE = {
    # A link or a model may have dollar signs in its name.
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eaef",
    "legend.frameon": False,
}


def render(draw: Callable[[Figure], None], height_in: float) -> bytes:
    """A PNG of what `draw` puts on a new figure, whatever the user's own matplotlib settings are."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; its caption has it right.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(WIDTH_IN, height_in), dpi=DOTS_PER_IN, layout="constrained")
        draw(figure)
        png = io.BytesIO()
        FigureCanvasAgg(figure).print_figure(png, format="png")
    return png.getvalue()


def add_legend(figure: Figure) -> None:
    """One row under the plots, with each label once."""
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        figure.legend(
            handles.values(), handles.keys(), loc="outside lower center", ncols=min(len(handles), 6)
        )
