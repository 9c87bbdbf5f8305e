"""How a public step finds its part of a `pm.Model`, and makes sure that it misses no term."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeVar

import pymc as pm
from pytensor.graph.traversal import ancestors

from stzoo.errors import InputError, listing

Part = TypeVar("Part")


def attach_part(variable: Any, part: Any) -> None:
    variable.tag.stzoo = part


def find_part(model: pm.Model, name: str, kind: type[Part], owner: str) -> Part:
    part = getattr(getattr(model.named_vars.get(name), "tag", None), "stzoo", None)
    if not isinstance(part, kind):
        raise InputError(
            f"This pm.Model holds no {owner}. Use what {owner}.build() returns, or call "
            f"{owner}.embed() in a model of your own that has no name."
        )
    return part


def terms_holding(model: pm.Model, variables: Iterable[Any]) -> list[Any]:
    """The terms of the density that change with any of these free variables."""
    wanted, random = set(variables), set(model.basic_RVs)
    return [
        term
        for term in model.basic_RVs + model.potentials
        if not wanted.isdisjoint(ancestors([term], blockers=random - {term}))
    ]


def check_own(
    model: pm.Model, own: Sequence[Any], asked: Sequence[Any] | None, terms: Collection[str]
) -> None:
    """A step moves the value variables `own`, and knows only their priors and these `terms`."""
    moved = [model.values_to_rvs[value] for value in own]
    others = [term.name for term in terms_holding(model, moved) if term not in moved]
    if missed := [name for name in others if name not in terms]:
        raise InputError(
            f"This step would ignore {listing(missed)}, which depends on variables that it "
            f"moves: {listing(rv.name for rv in moved)}. Your own terms can enter through "
            "embed(offset=...)."
        )
    asked = [] if asked is None else asked if isinstance(asked, list | tuple) else [asked]
    if strangers := [variable.name for variable in asked if variable not in [*own, *moved]]:
        raise InputError(f"This step cannot move {listing(strangers)}. Leave that to PyMC.")
