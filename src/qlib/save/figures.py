"""Render a figure once, for the result folder and for the notebook."""

import io
from html import escape

import numpy as np
from IPython import display, get_ipython
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_DPI, _PREVIEW_DPI = 170, 90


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


def files_of(figure: Figure, image: Image.Image) -> dict[str, bytes]:
    """The figure's files, by their suffixes."""
    image.save(png := io.BytesIO(), "PNG", dpi=(_DPI, _DPI), compress_level=3)
    figure.savefig(pdf := io.BytesIO(), format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def reduced(image: Image.Image, width: int = 0) -> bytes:
    """A small PNG with few colours, which keeps notebooks and pages light."""
    share = width / image.width if width else _PREVIEW_DPI / _DPI
    size = round(image.width * share), round(image.height * share)
    small = image.resize(size, Image.Resampling.BOX)
    small = small.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def show(image: Image.Image, caption: str, number: str = "") -> None:
    """Show a figure in the notebook, above its caption and its number in the study."""
    if not get_ipython():  # a script has nowhere to show it
        return
    label = f"{number} in the study. " if number else ""
    html = f'<p class="tex2jax_ignore mathjax_ignore"><b>{escape(label)}</b>{escape(caption)}</p>'
    display.display(display.Image(reduced(image), alt=caption))
    display.display({"text/html": html, "text/plain": label + caption}, raw=True)
