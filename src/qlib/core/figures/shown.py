"""A figure that shows in a notebook although pyplot has never seen it."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter learns to show a plain Figure only when pyplot makes its first one."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", bbox_inches="tight")
        return png.getvalue()

    def __repr__(self) -> str:
        # Once pyplot is at work, Jupyter shows only this of a figure without axes.
        return str(self.get_label()) or super().__repr__()
