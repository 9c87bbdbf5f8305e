"""Sections as HTML, for the report and the dashboard alike. All text is escaped."""

import base64
import io
from collections.abc import Callable
from functools import cache
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from markupsafe import Markup

from stzoo.errors import InputError

#: How each column of numbers is written. Others have four significant digits.
FORMATS = {
    **dict.fromkeys(("r_hat", "psrf", "exceedance"), "{:.3f}"),
    **dict.fromkeys(("ess_bulk", "ess_tail"), "{:,.0f}"),
    **dict.fromkeys(("accepted", "coverage80", "coverage95"), "{:.1%}"),
    **dict.fromkeys(("dic4", "elpd_loo"), "{:,.1f}"),
    "mcse": "{:.2g}",
}
_DPI = 110


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(image=_image, cells=_cells)
    return environment.get_template(name)


def part(name: str, *arguments: Any) -> str:
    """One of the macros of ``parts.html``."""
    return str(getattr(template("parts.html").module, name)(*arguments))


def _image(draw: Callable[[], Any], title: str) -> Markup:
    """A plot that does not apply to a fit gives its reason in its place."""
    image = io.BytesIO()
    try:
        figure = draw()
    except InputError as error:
        return Markup('<p class="quiet">{}</p>').format(str(error))
    try:
        figure.savefig(
            image, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None}
        )
    finally:
        plt.close(figure)
    encoded = base64.b64encode(image.getvalue()).decode()
    return Markup('<img alt="{}" src="data:image/png;base64,{}">').format(title, encoded)


def _cells(table: pd.DataFrame) -> list[list[tuple[str, bool]]]:
    """The table as rows, the header first. Each cell is its text, and whether it is of words."""

    def text(column: Any, cell: Any) -> str:
        if pd.isna(cell):
            return ""
        if not isinstance(cell, float):
            return str(cell)
        return FORMATS.get(column, "{:.4g}" if abs(cell) < 1000 else "{:,.0f}").format(cell)

    depth = table.index.nlevels
    flat = table.reset_index(allow_duplicates=True)
    names = [*(str(name or "") for name in table.index.names), *map(str, table.columns)]
    words = [at < depth or kind.kind not in "iuf" for at, kind in enumerate(flat.dtypes)]
    rows = [list(map(text, names, row)) for row in flat.itertuples(index=False)]
    return [list(zip(row, words, strict=True)) for row in (names, *rows)]
