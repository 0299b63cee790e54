"""Fill the HTML templates. Everything that came from a user's files is escaped."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from qlib.core.display import table_html


@cache
def studies() -> dict[str, dict[str, Any]]:
    """Each notebook's title and source, and the captions of its figures and tables."""
    return tomllib.loads(Path(__file__).with_name("studies.toml").read_text(encoding="utf-8"))


def render(template: str, **values: Any) -> str:
    """A whole page."""
    environment = Environment(loader=PackageLoader("qlib.report", "templates"), autoescape=True)
    environment.filters["table"] = lambda table: Markup(table_html(table))
    return environment.get_template(template).render(**values)
