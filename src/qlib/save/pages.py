"""Fill the HTML templates. Everything that came from a user's files is escaped."""

from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from qlib.estimate.result import brief

_MOST_ROWS = 60


def _table(table: pd.DataFrame) -> Markup:
    html = brief(table.head(_MOST_ROWS)).to_html(index=False, border=0, escape=True)
    more = f"<p>The first {_MOST_ROWS} of {len(table)} rows.</p>" if len(table) > _MOST_ROWS else ""
    return Markup(f'<div class="scroll">{html}</div>{more}')


def render(template: str, **values: Any) -> str:
    """A whole page."""
    environment = Environment(loader=PackageLoader("qlib.save", "templates"), autoescape=True)
    environment.filters["table"] = _table
    return environment.get_template(template).render(**values)
