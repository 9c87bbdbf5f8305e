"""A model from a spec file, or from its name and data, with the flags that overrule either."""

from pathlib import Path
from typing import Any, NamedTuple

from stzoo.cli.spec import Spec, assignments, read_spec, typed
from stzoo.cli.terminal import working


class ModelFlags(NamedTuple):
    """The flags that declare a model. Each is false if it was not given."""

    files: dict[str, Path]
    reading: dict[str, Any]
    select: list[str] | None
    prior: list[str] | None
    column: list[str] | None
    option: list[str] | None
    paper: bool
    link_islands: bool


def spec_of(source: str | None, data: Path | None) -> Spec | None:
    """None if these arguments are neither a spec file nor a model with its data."""
    if source is not None and data is not None:
        return Spec(source, data)
    if source is not None and source.lower().endswith(".toml"):
        return read_spec(Path(source))
    return None


def declare(spec: Spec, flags: ModelFlags) -> tuple[Any, list[Path]]:
    """The model, and the files that it was read from."""
    spec.paper |= flags.paper
    spec.link_islands |= flags.link_islands
    spec.priors |= assignments("--prior", flags.prior)
    spec.arguments |= assignments("--column", flags.column)
    spec.reading |= flags.reading
    options = {name: typed(text) for name, text in assignments("--option", flags.option).items()}
    options |= flags.files
    if flags.select:
        options["select"] = assignments("--select", flags.select)
    with working("Loading PyMC and the data"):
        return spec.declare(options), [spec.data, *spec.files(options).values()]
