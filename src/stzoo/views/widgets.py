"""The dashboard's building blocks."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import InputError
from stzoo.views import markup

try:
    import panel as pn
except ModuleNotFoundError:
    raise InputError("The dashboard needs stzoo's 'dashboard' extra. Install it.") from None

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}


def html(text: str) -> Any:
    """`text` must come from `markup`, which escapes what users wrote."""
    style = [markup.part("style")]
    return pn.pane.HTML(
        f'<div class="stzoo">{text}</div>', stylesheets=style, disable_math=True, **WIDE
    )


def guarded(make: Callable[..., Any], *arguments: Any) -> Any:
    """A view that fails says why, and leaves the others working."""
    try:
        made = make(*arguments)
    except InputError as error:
        return html(markup.part("problem", str(error)))
    except Exception as error:
        logging.getLogger("stzoo").exception("A view of the dashboard failed.")
        return html(markup.part("problem", f"This view failed: {error!r}"))
    return html(made) if isinstance(made, str) else made


def following(make: Callable[..., Any], *widgets: Any) -> Any:
    """A view that is made again from the widgets' values whenever one changes."""
    if not widgets:
        return guarded(make)
    bound = pn.bind(lambda *values: guarded(make, *values), *widgets)
    return pn.panel(bound, loading_indicator=True, **WIDE)


def lazy_tabs(makers: Mapping[str, Callable[[], Any]]) -> Any:
    """Each tab is made when it is first opened."""
    pages = [pn.Column(min_height=300, **WIDE) for _ in makers]
    tabs = pn.Tabs(*zip(makers, pages, strict=True), dynamic=True, **WIDE)

    def fill(active: int) -> None:
        if not len(page := pages[active]):
            with page.param.update(loading=True):
                page.append(guarded(list(makers.values())[active]))

    fill(0)
    tabs.param.watch(lambda event: fill(event.new), "active")
    return tabs


def on_request(label: str, make: Callable[..., Any], *widgets: Any) -> Any:
    """For a view that takes long: a button that makes it from the widgets' values."""
    button = pn.widgets.Button(align="end", **_captioned(label))
    page = pn.Column(min_height=60, **WIDE)

    def fill(_: Any) -> None:
        with page.param.update(loading=True), button.param.update(disabled=True):
            page[:] = [guarded(make, *(widget.value for widget in widgets))]

    button.on_click(fill)
    return pn.Column(pn.Row(*widgets, button), page, **WIDE)


def _captioned(label: str) -> dict[str, str]:
    """Panel 1.9 renamed a widget's ``name``."""
    return {"label" if "label" in pn.widgets.Widget.param else "name": label}


def select(label: str, options: Any, **more: Any) -> Any:
    return pn.widgets.Select(options=options, width=220, **_captioned(label), **more)


def number(label: str, value: int) -> Any:
    return pn.widgets.IntInput(value=value, start=1, width=140, **_captioned(label))


def sortable(table: pd.DataFrame) -> Any:
    """The browser gets one page of it at a time."""
    from bokeh.models.widgets.tables import NumberFormatter, ScientificFormatter

    forms = {"r_hat": "0.000", "psrf": "0.000", "ess_bulk": "0,0", "ess_tail": "0,0"}
    formatters = {
        name: NumberFormatter(format=forms[name], nan_format="", text_align="right")
        if name in forms
        else ScientificFormatter(precision=3, nan_format="", text_align="right")
        for name in table.select_dtypes("number")
    }
    return pn.widgets.Tabulator(
        table.reset_index(),
        formatters=formatters,
        header_filters={"quantity": {"type": "input", "func": "like", "placeholder": "search"}},
        header_align=dict.fromkeys(formatters, "right"),
        pagination="remote",
        page_size=20,
        show_index=False,
        disabled=True,
        selectable=False,
        layout="fit_data_stretch",
        **WIDE,
    )


class ScalarPicker:
    """A variable, and a label on each of its dims. `picked` holds the choice, as positions."""

    def __init__(self, label: str, variables: Mapping[str, xr.DataArray], first: str) -> None:
        self._variables = variables
        self._variable = select(label, list(variables), value=first)
        self.row = pn.Row(self._variable)
        self.picked = pn.rx(None)
        self._variable.param.watch(self._offer_labels, "value")
        self._offer_labels()

    def _offer_labels(self, _: Any = None) -> None:
        draws = self._variables[self._variable.value]
        pickers = [select(str(dim), _positions(draws[dim].to_index())) for dim in draws.dims[2:]]
        for picker in pickers:
            picker.param.watch(self._pick, "value")
        self.row[1:] = pickers
        self._pick()

    def _pick(self, _: Any = None) -> None:
        self.picked.rx.value = tuple(widget.value for widget in self.row)

    def scalar(self, picked: Sequence[Any]) -> dict[str, np.ndarray]:
        name, *positions = picked
        draws = self._variables[name]
        labels = [
            draws[dim].to_index().astype(str)[at]
            for dim, at in zip(draws.dims[2:], positions, strict=True)
        ]
        values = draws.to_numpy()[:, :, *positions]
        return {f"{name}[{', '.join(labels)}]" if labels else name: values + 0}


def _positions(labels: pd.Index) -> dict[str, int]:
    return {text: at for at, text in enumerate(labels.to_flat_index().astype(str))}
