"""What the command line prints. Users' text is never read as markup."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stzoo.errors import OWN_WARNINGS, InputError

out = Console(markup=False, highlight=False, emoji=False)
notices = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(message: str, style: str | None = None) -> None:
    out.print(message, style=style, soft_wrap=True)


def working(task: str) -> AbstractContextManager[Any]:
    return notices.status(Text(task))


def show_table(frame: Any) -> None:
    def text(cell: Any) -> Text:
        if isinstance(cell, float):
            return Text(f"{cell:.4g}" if cell == cell else "")
        return Text(str(cell))

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in (*(name or "" for name in frame.index.names), *frame.columns):
        table.add_column(Text(str(heading)), overflow="fold")
    for row in frame.reset_index(allow_duplicates=True).itertuples(index=False):
        table.add_row(*map(text, row))
    out.print(table)


def show_verdict(diagnosis: Any) -> None:
    if diagnosis.ok:
        say(diagnosis.advice, "green")
    else:
        notices.print(f"Warning: {diagnosis.advice}", style="yellow", soft_wrap=True)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show our errors and warnings as sentences, and keep the libraries' chatter out."""

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, OWN_WARNINGS):  # a library can turn its own back on
            notices.print(f"Warning: {message}", style="yellow", soft_wrap=True)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal lacks is no failure
    os.environ["MPLBACKEND"] = "agg"  # figures go to files; no window is needed
    logging.getLogger("pymc.sampling").setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in OWN_WARNINGS:
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        try:
            yield
        except (InputError, OSError) as error:
            notices.print(f"Error: {error}", style="red", soft_wrap=True)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
