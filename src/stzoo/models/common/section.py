"""A part of a report, as a model hands it to a view."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Section:
    """Each of `figures` draws one Matplotlib figure, so that a view holds only one at a time."""

    title: str
    text: str
    figures: Sequence[Callable[[], Any]] = ()
    table: pd.DataFrame | None = None
    folded: bool = False  # for look-up: closed until the reader opens it
