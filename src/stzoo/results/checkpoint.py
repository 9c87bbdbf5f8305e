"""A folder that holds a running fit's draws, so that it can go on after a kill.

It has the declaration and the settings, and a file for each batch of draws. Files are only ever
added, each whole or not at all, so a kill at any moment leaves a state that can be resumed.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stzoo.errors import InputError, warn
from stzoo.results.chains import Chains, Groups, joined, length
from stzoo.results.container import from_groups, groups_of
from stzoo.results.description import Description, description_of
from stzoo.results.storage import load, save

_PLAN = "plan.nc"
_OURS = re.compile(r"plan\.nc|part-\d+\.nc|chain-\d+-from-\d+\.nc|\.stzoo-\w+\.partial")


@dataclass(frozen=True)
class Checkpoint:
    folder: Path

    @classmethod
    def beside(cls, output: Path) -> "Checkpoint":
        return cls(output.with_name(f"{output.name}.checkpoint"))

    def exists(self) -> bool:
        return (self.folder / _PLAN).is_file()

    def has_draws(self) -> bool:
        return any(path.name != _PLAN for path in self.folder.glob("[cp]*.nc"))

    def begin(self, description: Description, settings: Mapping[str, Any]) -> None:
        self.remove()
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {str(self.folder)!r}: {error.strerror}.") from None
        groups = {"constant_data": description.to_dataset()}
        save(from_groups(groups, {"settings": dict(settings)}), self.folder / _PLAN)

    def plan(self) -> tuple[Description, dict[str, Any]]:
        stored = load(self.folder / _PLAN)
        description, settings = description_of(stored), stored.attrs.get("settings")
        if description is None or not isinstance(settings, dict):
            raise InputError(f"{str(self.folder)!r} is not a checkpoint.")
        return description, settings

    def set_aside(self) -> Path:
        """Where it now is. Any that was set aside before is lost."""
        aside = Checkpoint(self.folder.with_name(f"{self.folder.name}.earlier"))
        aside.remove()
        return self.folder.rename(aside.folder)

    def remove(self) -> None:
        """Only its own files go."""
        if self.folder.is_dir():
            # The plan goes first, so that no kill leaves it with a part of its draws.
            for path in sorted(self.folder.iterdir(), key=lambda path: path.name != _PLAN):
                if _OURS.fullmatch(path.name):
                    path.unlink()
            if not any(self.folder.iterdir()):
                self.folder.rmdir()

    def add_draws(self, chain: int, start: int, groups: Groups) -> bool:
        return self._add(f"chain-{chain}-from-{start}.nc", groups)

    def add_part(self, number: int, groups: Groups) -> None:
        """A finished fit of an independent part of the model."""
        self._add(f"part-{number}.nc", groups)

    def part(self, number: int) -> Groups | None:
        return self._read(f"part-{number}.nc")

    def chains(self, count: int) -> Chains:
        found: Chains = {}
        for chain in range(count):
            batches: list[Groups] = []
            while batch := self._read(f"chain-{chain}-from-{sum(map(length, batches))}.nc"):
                batches.append(batch)
            if batches:
                found[chain] = joined(batches, "draw")
        return found

    def _add(self, name: str, groups: Groups) -> bool:
        try:
            save(from_groups(groups, {}), self.folder / name)
        except (OSError, InputError) as error:
            warn(f"The fit goes on, but its checkpoint could not be written: {error}")
            return False
        return True

    def _read(self, name: str) -> Groups | None:
        return groups_of(load(self.folder / name)) if (self.folder / name).is_file() else None
