"""Go on from the draws that a fit already has: to extend it, or after a kill.

A chain starts again at its last draw. Its proposals are not stored, so it tunes again first.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.base import MultiTrace

from stzoo.errors import Interrupted, warn
from stzoo.fitting import trace_size
from stzoo.fitting.sampling import Bookmark, generator, last_values, sample
from stzoo.fitting.starts import Start
from stzoo.results.chains import Chains, Groups, first, joined, last_draws, length, split, squared
from stzoo.results.checkpoint import Checkpoint
from stzoo.results.container import Result, from_groups, groups_of

_SECONDS_BETWEEN_SAVES = 10


def run(
    pm_model: pm.Model,
    make_steps: Callable[[pm.Model], list[Any]],
    own_start: Start,
    settings: Mapping[str, Any],
    checkpoint: Checkpoint | None,
) -> Result:
    """The draws of `settings`, after any that its bookmark has seen, kept in any `checkpoint`."""
    options, count = dict(settings), settings["chains"]
    if checkpoint is not None:
        bookmark = options.get("bookmark") or Bookmark()
        if not bookmark.had and (begun := checkpoint.chains(count)):
            # It may have been killed after it went on by itself.
            options["draws"] *= math.ceil(max(map(length, begun.values())) / options["draws"])
            idata = run_on(
                pm_model, make_steps, own_start, begun, options | {"bookmark": None}, checkpoint
            )
            bookmark.drawn = last_draws(groups_of(idata))
            return idata
        tune, had = 0 if bookmark.states else options["tune"], bookmark.had
        sizes = tune, had + options["draws"], range(count), [had] * count
        options["callback"] = Saver(checkpoint, pm_model, *sizes)
    return sample(pm_model, make_steps, own_start, **options)


def run_on(
    pm_model: pm.Model,
    make_steps: Callable[[pm.Model], list[Any]],
    own_start: Start,
    chains: Chains,
    settings: Mapping[str, Any],
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Bring every chain up to the draws of `settings`, from those that it has in `chains`."""
    wanted, count, chains = settings["draws"], settings["chains"], dict(chains)
    trace_size.check_room(trace_size.bytes_a_draw(pm_model), wanted, 0, count, settings["thin"])
    # Even under the first run's seed, no stream may repeat one of that run.
    entropy = [
        int(generator(settings["random_seed"]).integers(2**31)),
        *map(length, chains.values()),
    ]
    begun = [chain for chain in chains if length(chains[chain]) < wanted]
    fresh = [chain for chain in range(count) if chain not in chains]
    constants: Groups = {}
    for batch in filter(None, (begun, fresh)):
        had = [length(chains.get(chain)) for chain in batch]
        options = {**settings, "chains": len(batch), "draws": wanted - min(had)}
        options["random_seed"] = np.random.default_rng([*entropy, 1 + (batch is fresh)])
        if batch is begun:
            options["initvals"] = [last_values(pm_model, chains[chain]) for chain in batch]
        if checkpoint is not None:
            options["callback"] = Saver(checkpoint, pm_model, settings["tune"], wanted, batch, had)
        try:
            constants = groups_of(sample(pm_model, make_steps, own_start, **options))
        except KeyboardInterrupt:
            if not chains:
                raise
            warn(
                "The fit was interrupted while it tuned again, so it has no new draws.", Interrupted
            )
            break
        for at, new in split(constants).items():
            earlier = [chains[batch[at]]] if batch[at] in chains else []
            chains[batch[at]] = first(joined([*earlier, new], "draw"), wanted)
        if any(length(chains.get(chain)) < wanted for chain in batch):
            break  # interrupted
    constants = constants or groups_of(pm.to_inference_data(prior={}, model=pm_model))
    return from_groups(constants | squared(chains), {})


def bring_up_to_date(checkpoint: Checkpoint, idata: Result) -> None:
    """Save the draws since a `Saver` last did, so that later ones follow on from them."""
    chains = split(groups_of(idata))
    saved = checkpoint.chains(len(chains))
    for chain, groups in chains.items():
        if (start := length(saved.get(chain))) < length(groups):
            rest = {name: group.isel(draw=slice(start, None)) for name, group in groups.items()}
            checkpoint.add_draws(chain, start, rest)


@dataclass
class Saver:
    """A callback for `pm.sample` that adds each chain's new draws to a checkpoint now and then.

    PyMC's chain i is the fit's ``numbers[i]``, which already had ``had[i]`` of the `wanted` draws.
    """

    checkpoint: Checkpoint
    pm_model: pm.Model
    tune: int
    wanted: int
    numbers: Sequence[int]
    had: Sequence[int]
    _traces: dict[int, Any] = field(default_factory=dict)
    _saved: dict[int, int] = field(default_factory=dict)
    _due: float = field(default_factory=lambda: time.monotonic() + _SECONDS_BETWEEN_SAVES)

    def __call__(self, trace: Any, draw: Any) -> None:
        self._traces[draw.chain] = trace
        if time.monotonic() >= self._due:
            began = time.monotonic()
            self.save()
            # However large a draw is, saving takes at most a tenth of the time.
            self._due = began + max(_SECONDS_BETWEEN_SAVES, 10 * (time.monotonic() - began))

    def save(self) -> None:
        for at, trace in self._traces.items():
            start, end = (
                self._saved.get(at, 0),
                min(len(trace) - self.tune, self.wanted - self.had[at]),
            )
            if end > start:
                new = MultiTrace([trace[self.tune + start : self.tune + end]])
                (groups,) = split(
                    groups_of(pm.to_inference_data(new, model=self.pm_model))
                ).values()
                if self.checkpoint.add_draws(self.numbers[at], self.had[at] + start, groups):
                    self._saved[at] = end
