"""Render a figure once, for the result folder and for the notebook."""

import io
from html import escape
from typing import Any

import numpy as np
from IPython import display, get_ipython
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from qlib.core.errors import InputError

_DPI, _PREVIEW_DPI = 170, 90


def figure_of(drawing: Any) -> Figure:
    """The figure of a Figure, an Axes or an array of them, which pyplot will then not show too."""
    first = np.ravel(np.asarray(drawing, object))[:1]
    figure = getattr(first[0], "figure", None) if len(first) else None
    if not isinstance(figure, Figure):
        raise InputError(f"A matplotlib Figure or Axes is needed, not {type(drawing).__name__}.")
    if figure.canvas.manager:
        from matplotlib import pyplot  # loaded already, since it made this figure

        pyplot.close(figure)
    return figure


def drawn(figure: Figure) -> Image.Image:
    """The figure's pixels. Its layout is settled here, once for all its files."""
    canvas = FigureCanvasAgg(figure)
    dpi = figure.dpi
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    figure.set_dpi(dpi)
    return image


def rendered(figure: Figure) -> tuple[Image.Image, dict[str, bytes]]:
    """The figure's pixels, and its files by their suffixes."""
    image = drawn(figure)
    image.save(png := io.BytesIO(), "PNG", dpi=(_DPI, _DPI), compress_level=3)
    figure.savefig(pdf := io.BytesIO(), format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    return image, {"png": png.getvalue(), "pdf": pdf.getvalue()}


def reduced(image: Image.Image, width: int = 0) -> bytes:
    """A small PNG with few colours, which keeps notebooks and pages light."""
    share = width / image.width if width else _PREVIEW_DPI / _DPI
    size = round(image.width * share), round(image.height * share)
    small = image.resize(size, Image.Resampling.BOX)
    small = small.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def show(image: Image.Image, caption: str, label: str = "") -> None:
    """Show a figure in the notebook, above its label and its caption."""
    if not get_ipython():  # a script has nowhere to show it
        return
    label = f"{label} " if label else ""
    html = f'<p class="tex2jax_ignore mathjax_ignore"><b>{escape(label)}</b>{escape(caption)}</p>'
    display.display(display.Image(reduced(image), alt=caption))
    display.display({"text/html": html, "text/plain": label + caption}, raw=True)
