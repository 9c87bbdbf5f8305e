"""A fit declared in a TOML file, on the command line, or both."""

import inspect
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stzoo.errors import InputError, unknown
from stzoo.models.registry import model_class

_TABLES = ("columns", "options", "priors", "sampling")
_FILES = ("graph", "sites", "parents")
_SAMPLING = {
    **dict.fromkeys(("draws", "tune", "chains", "cores", "random_seed"), int),
    "prior_only": bool,
}


@dataclass
class Spec:
    """`arguments` are the model's keywords: its columns and its options."""

    model: str
    data: Path
    folder: Path = Path()  # where the paths among the options start
    paper: bool = False
    arguments: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    sampling: dict[str, Any] = field(default_factory=dict)

    def files(self, overrides: Mapping[str, Any]) -> dict[str, Path]:
        """The options that are paths. `overrides` start at the current folder, not the spec's."""
        return {
            name: (Path() if name in overrides else self.folder) / Path(value).expanduser()
            for name, value in {**self.arguments, **overrides}.items()
            if name in model_class(self.model)._FILE_OPTIONS and isinstance(value, str | Path)
        }

    def declare(self, overrides: Mapping[str, Any]) -> Any:
        cls: Any = model_class(self.model)
        accepted = inspect.signature(cls).parameters
        keywords = [name for name in accepted if name not in ("data", "priors")]
        arguments = {**self.arguments, **overrides}
        for name, value in arguments.items():
            if name not in keywords:
                raise unknown(f"column or option of {self.model}", name, keywords)
            if accepted[name].annotation is str and not isinstance(value, str):
                raise InputError(f"{name} must be text, not {value!r}.")
        arguments |= self.files(overrides)
        for name in keywords:
            if accepted[name].default is inspect.Parameter.empty and name not in arguments:
                raise InputError(f"{self.model} also needs its {name}: add --{name} FILE.")
        if self.paper:
            return cls(self.data, priors="paper", **arguments).with_priors(self.priors)
        return cls(self.data, priors=self.priors, **arguments)


def read_spec(path: Path) -> Spec:
    from stzoo.inputs.files import decode, read_bytes

    try:
        given = tomllib.loads(decode(read_bytes(path), path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{str(path)!r} is not valid TOML: {error}.") from None
    if given.get("priors") == "paper":
        given |= {"priors": {}, "paper": True}
    kinds = {"model": str, "data": str, "paper": bool, **dict.fromkeys(_TABLES, dict)}
    kinds |= dict.fromkeys(_FILES, str)
    _check(given, kinds, f"key in {path.name}")
    _check(given.get("sampling", {}), _SAMPLING, "setting under [sampling]")
    for key in ("model", "data"):
        if key not in given:
            raise InputError(f'{str(path)!r} needs a line such as {key} = "...".')
    files = {key: given[key] for key in _FILES if key in given}
    return Spec(
        model=given["model"],
        data=path.parent / Path(given["data"]).expanduser(),
        folder=path.parent,
        paper=given.get("paper", False),
        arguments=given.get("columns", {}) | given.get("options", {}) | files,
        priors=given.get("priors", {}),
        sampling=given.get("sampling", {}),
    )


def _check(given: Mapping[str, Any], kinds: Mapping[str, type], what: str) -> None:
    words = {str: "text in quotes", int: "a whole number", bool: "true or false", dict: "a table"}
    for key, value in given.items():
        if key not in kinds:
            raise unknown(what, key, kinds)
        if type(value) is not kinds[key]:
            raise InputError(f"The {what} {key!r} must be {words[kinds[key]]}, not {value!r}.")


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    """The values of a flag that is repeated as NAME=VALUE."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name.isidentifier() and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        if name in pairs:
            raise InputError(f"{flag} names {name!r} twice.")
        pairs[name] = value
    return pairs


def typed(text: str) -> Any:
    """A TOML value, or the text itself where it is not one."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
