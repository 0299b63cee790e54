"""The browser's buttons, from ipywidgets, round its live figure, from ipympl."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any, Protocol

import ipywidgets as widgets
from IPython.display import display
from matplotlib.figure import Figure

from qlib.core.errors import InputError, described
from qlib.read.tables.exclusions import Exclusion

_SCOPES = {
    "this record": "record",
    "this record in this band": "band",
    "this event everywhere": "event",
    "this station always": "station",
}


class Controlled(Protocol):
    """What the buttons need of a browser."""

    figure: Figure
    order: list[int]
    ordering: str
    search: str
    position: int
    frequencies_hz: list[float]
    frequency_hz: float

    def choose(
        self, order: str = "", frequency_hz: float = 0, filtered: bool | None = None
    ) -> None: ...
    def find(self, search: str) -> None: ...
    def step(self, count: int) -> None: ...
    def click(self, event: Any) -> None: ...
    def exclude(self, reason: str, scope: str) -> None: ...
    def excluded(self) -> dict[Exclusion, str]: ...
    def restore(self, row: Exclusion | None = None) -> str: ...
    def fate(self) -> str: ...


def _live(figure: Figure) -> Any:
    """Give the figure ipympl's canvas, and leave the user's figures with the backend they had."""
    from matplotlib import pyplot

    backend = pyplot.get_backend()
    pyplot.switch_backend(backend)  # Jupyter's backend sets itself up only if it is loaded first
    from ipympl.backend_nbagg import Canvas, FigureManager  # this import switches the backend

    pyplot.switch_backend(backend)
    return FigureManager(Canvas(figure), 0)


def show_controls(browser: Controlled, orders: Sequence[str]) -> None:
    """Display a browser that answers to the mouse."""
    manager = _live(browser.figure)
    canvas = manager.canvas
    canvas.header_visible = False
    canvas.resizable = False
    canvas.toolbar_visible = True

    def narrow(kind: Any, width_em: float, **options: Any) -> Any:
        return kind(layout={"width": f"{width_em}em"}, **options)

    back, on, exclude, restore = (
        narrow(widgets.Button, 7, description=name)
        for name in ("Previous", "Next", "Exclude", "Restore")
    )
    order = narrow(widgets.Dropdown, 14, options=orders, value=browser.ordering)
    bands = {f"{f_hz:.3g} Hz": f_hz for f_hz in browser.frequencies_hz}
    band = narrow(widgets.Dropdown, 7, options=bands, value=browser.frequency_hz)
    filtered = narrow(widgets.Checkbox, 12, description="filter to this band", indent=False)
    slider = narrow(widgets.IntSlider, 16, min=1, max=len(browser.order), continuous_update=False)
    reason = narrow(widgets.Text, 24, placeholder="Reason for excluding")
    scope = narrow(widgets.Dropdown, 15, options=_SCOPES)
    search = narrow(widgets.Text, 14, placeholder="Find event or station", continuous_update=False)
    listed = narrow(widgets.Select, 45, rows=4, description="Excluded:")
    restore_row = narrow(widgets.Button, 12, description="Restore chosen row", disabled=True)
    words = widgets.HTML()
    busy = False

    def acting(action: Callable[[Any], str | None]) -> Callable[[Any], None]:
        def act(cause: Any) -> None:
            nonlocal busy
            if busy:  # setting the controls below calls their observers
                return
            busy = True
            try:
                done = action(cause)
                text = f"<b>{escape(done)}</b> " if done else ""
                text += escape(browser.fate())
                listed.options = [(said, row) for row, said in browser.excluded().items()]
                listed.index = None
            except Exception as error:  # a widget's callback has no cell to show it in
                why = str(error) if isinstance(error, InputError) else described(error)
                text = f"<b>{escape(why)}</b>"
            slider.max = len(browser.order)
            slider.value = browser.position + 1
            order.value = browser.ordering
            search.value = browser.search
            words.value = f'<div class="mathjax_ignore" style="line-height:1.4">{text}</div>'
            manager.toolbar.update()  # Home now means this record's first view
            canvas.draw_idle()
            busy = False

        return act

    back.on_click(acting(lambda _: browser.step(-1)))
    on.on_click(acting(lambda _: browser.step(1)))
    exclude.on_click(acting(lambda _: browser.exclude(reason.value, scope.value)))
    restore.on_click(acting(lambda _: browser.restore()))
    restore_row.on_click(acting(lambda _: browser.restore(listed.value)))
    listed.observe(lambda _: setattr(restore_row, "disabled", listed.value is None), "value")
    search.observe(acting(lambda change: browser.find(change.new)), "value")
    slider.observe(acting(lambda change: browser.step(change.new - 1 - browser.position)), "value")
    order.observe(acting(lambda change: browser.choose(change.new)), "value")
    band.observe(acting(lambda change: browser.choose(frequency_hz=change.new)), "value")
    filtered.observe(acting(lambda change: browser.choose(filtered=change.new)), "value")
    click = acting(browser.click)
    canvas.mpl_connect("button_press_event", lambda event: manager.toolbar.mode or click(event))
    acting(lambda _: None)(None)
    wrapping = {"flex_flow": "row wrap"}
    stepping = widgets.HBox([back, on, slider, search, order, band, filtered], layout=wrapping)
    excluding = widgets.HBox([reason, scope, exclude, restore], layout=wrapping)
    restoring = widgets.HBox([listed, restore_row], layout=wrapping)
    display(widgets.VBox([stepping, canvas, words, excluding, restoring]))
