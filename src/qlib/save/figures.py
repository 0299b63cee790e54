"""Render a figure once, for the result folder and for the notebook."""

import io
from html import escape

from matplotlib.figure import Figure
from PIL import Image

_DPI, _PREVIEW_DPI = 170, 90


def rendered(figure: Figure) -> dict[str, bytes]:
    """The figure's files, by their suffixes."""
    files = {}
    for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=_DPI, metadata=metadata)
        figure.set_layout_engine("none")  # laid out once is enough
        files[suffix] = buffer.getvalue()
    return files


def reduced(png: bytes, width: int = 0) -> bytes:
    """A small copy with few colours, which keeps notebooks and pages light."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    share = width / image.width if width else _PREVIEW_DPI / _DPI
    small = image.resize(
        (round(image.width * share), round(image.height * share)), Image.Resampling.BOX
    )
    small = small.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def show(png: bytes, caption: str, number: str = "") -> None:
    """Show a figure in the notebook, above its caption and its number in the study."""
    from IPython import display

    label = f"{number} in the study. " * bool(number)
    html = f'<p class="tex2jax_ignore mathjax_ignore"><b>{escape(label)}</b>{escape(caption)}</p>'
    display.display(display.Image(reduced(png), alt=caption))
    display.display({"text/html": html, "text/plain": label + caption}, raw=True)
