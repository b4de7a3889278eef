"""What all figures share: their style, and becoming an SVG image in a data address."""

import base64
import contextlib
import functools
import io
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from almer._core.errors import ignoring

P = ParamSpec("P")

BLUE, ORANGE, GREY, PALE = "#1f5c99", "#c8651b", "#6b7280", "#dfe4ea"
COLOURS = (BLUE, "#3b8a5a", "#8a4fa0", GREY, "#b8a000", "#2aa5b8", "#b03060")
VIEWS: Any = {
    "predictive": {"color": BLUE, "label": "with parameter uncertainty"},
    "plug_in": {"color": ORANGE, "linestyle": "--", "label": "estimates taken as true"},
}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "svg.hashsalt": "almer",
    "text.parse_math": False,  # A dollar sign in a level's name is a dollar sign.
}


@contextlib.contextmanager
def _drawing(settings: Any) -> Iterator[None]:
    """Matplotlib's settings are the whole process's. `ignoring` makes threads take turns."""
    # The table under a figure shows any letters that its font lacks.
    with ignoring("Glyph .* missing"), mpl.rc_context(settings):
        yield


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @functools.wraps(draw)
    def within(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with _drawing(_STYLE):
            return draw(*args, **kwargs)

    return within


def image(draw: Callable[P, Figure]) -> Callable[P, str]:
    @functools.wraps(draw)
    def render(*args: P.args, **kwargs: P.kwargs) -> str:
        svg = io.BytesIO()
        # Matplotlib does not restore the backend, so that is left alone.
        defaults = {
            key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"
        }
        with _drawing(defaults | _STYLE):
            blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
            figure = draw(*args, **kwargs)
            FigureCanvasSVG(figure).print_svg(svg, metadata=blank)  # `savefig` would draw twice.
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"

    return render


def new_panels(count: int, height: float = 3.0, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((9.2, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False, **options)[0]


def family_line(rank: int) -> dict[str, Any]:
    """The style of a family's curve. The first is the best."""
    dashes = "-" if rank < len(COLOURS) else "--"
    return {
        "color": COLOURS[rank % len(COLOURS)],
        "linestyle": dashes,
        "linewidth": 1 if rank else 1.8,
    }


def plain(axis: Any) -> None:
    """Write an axis's numbers out, with k, m and bn for large ones."""

    def write(value: float, _: object) -> str:
        scale, suffix = next(
            (pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(value) >= pair[0]),
            (1, ""),
        )
        return f"{value / scale:.6g}{suffix}"

    axis.set_major_formatter(write)
    axis.set_minor_locator(ticker.NullLocator())
