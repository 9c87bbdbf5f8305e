"""Strata that several columns name together, such as sex and age."""

from collections.abc import Sequence
from typing import Any

from stzoo.inputs.table import Table


def group_names(group: str | Sequence[str] | None) -> list[str]:
    """The columns that ``group=`` names."""
    return [group] if isinstance(group, str) else list(group or ())


def joint_labels(table: Table, names: Sequence[str]) -> list[str]:
    """Each row's stratum, such as ``sex=F, age=40``."""
    parts = [[f"{x}={label}" for label in table.labels(table.require(x, "group"))] for x in names]
    return list(map(", ".join, zip(*parts, strict=True)))


def joint_strata(table: Table, names: Sequence[str]) -> dict[str, list[Any]]:
    """By label, each stratum's values in those columns. They are sorted by these values."""
    rows = zip(*(_values(table, table.require(name, "group")) for name in names), strict=True)
    strata = dict(zip(joint_labels(table, names), map(list, rows), strict=True))
    return dict(sorted(strata.items(), key=lambda stratum: stratum[1]))


def _values(table: Table, column: Any) -> list[Any]:
    """Flags and fractions keep their type, so that a result can be merged with the table."""
    labels, cells = table.labels(column), table.frame[column]
    return list(cells.tolist() if cells.dtype.kind in "bf" and type(labels[0]) is str else labels)
