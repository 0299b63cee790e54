"""Fill the HTML templates. Everything that came from a user's files is escaped."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from qlib.core.display import table_html
from qlib.core.paths import STUDIES


@cache
def studies() -> dict[str, dict[str, Any]]:
    """What the folder studies/ says of each notebook.

    Under ``figure`` and ``table`` are its captions by name: a text, or [its number in the study, a
    text]. ``main`` is the figure that leads its report, and ``published`` the printed tables that
    it keeps. The rest tells when a parameter can have no effect. ``only_for`` gives those that
    serve one method alone, and ``needs`` those that act only with another. ``fits_p`` says that
    vp_km_s does more than predict arrivals, and ``random`` that the seed does more than group.
    """
    paths = {study: Path(__file__).with_name("studies") / f"{study}.toml" for study in STUDIES}
    return {study: tomllib.loads(path.read_text(encoding="utf-8")) for study, path in paths.items()}


def render(template: str, **values: Any) -> str:
    """A whole page."""
    environment = Environment(loader=PackageLoader("qlib.report", "templates"), autoescape=True)
    environment.filters["table"] = lambda table: Markup(table_html(table))
    return environment.get_template(template).render(**values)
