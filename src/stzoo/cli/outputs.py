"""The files that commands write: where they go, and that they can be written."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

from stzoo.cli.terminal import say, show_table, working
from stzoo.errors import InputError
from stzoo.models.registry import records_of
from stzoo.results.output import check_writable

TABLES = (".csv", ".xlsx")


def check_output(output: Path, *inputs: Any, kinds: Sequence[str] = ()) -> None:
    if kinds and output.suffix.lower() not in kinds:
        raise InputError(f"Cannot write {str(output)!r}: name a {' or a '.join(kinds)} file.")
    for path in map(Path, filter(None, inputs)):
        if output.exists() and path.exists() and output.samefile(path):
            raise InputError(f"{str(output)!r} is also an input. Name another file with -o.")
    check_writable(output)


def outputs_of(output: Path, model: Any) -> tuple[Path, dict[str, Path]]:
    """Where the fit goes, and each of its tables. A .csv or .xlsx names the first table."""
    names = list(records_of(model).display.tables)
    is_table = bool(names) and output.suffix.lower() in TABLES
    suffix = output.suffix if is_table else ".csv"
    tables = {name: output.with_name(f"{output.stem}-{name}{suffix}") for name in names}
    return (
        (output.with_suffix(".nc"), tables | {names[0]: output}) if is_table else (output, tables)
    )


def write_tables(model: Any, idata: Any, paths: Mapping[str, Path]) -> None:
    from stzoo.views.export import write_table

    with working("Making the tables"):
        tables = {name: make(idata) for name, make in records_of(model).display.tables.items()}
    for name, table in tables.items():
        write_table(table, paths[name])
        say(f"Wrote {paths[name]}: {len(table):,} rows")


def show_and_write(shown: Any, whole: Any, output: Path | None, failures: dict[str, str]) -> None:
    """End a command of many fits. Its status is 1 if any of them failed."""
    from stzoo.views.export import write_table

    if len(shown):
        show_table(shown)
    if output is not None:
        write_table(whole.reset_index(), output)
        say(f"Wrote {output}")
    if failures:
        raise typer.Exit(1)
