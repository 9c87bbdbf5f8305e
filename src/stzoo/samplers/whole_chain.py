"""A chain's steps as one, which can thin its draws and go on where an earlier run stopped."""

import pickle
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymc.step_methods.compound import CompoundStep

from stzoo.samplers.declared import Point
from stzoo.samplers.step import KernelStep

#: The statistic of a run's last draw that takes a chain's number and state out of its process.
STATE = "stzoo_state"


class WholeChain(CompoundStep):
    """After tuning, a draw is `every` rounds of the steps. Its statistics are the last round's.

    With `starts`, each chain begins at its own, whatever point PyMC gives it.
    A chain that has one of the `states` takes up its point, its tuning and its generators from it.
    With `length`, the chain's draw of that number reports its state.
    """

    def __init__(
        self,
        methods: Sequence[Any],
        every: int,
        starts: Sequence[Point],
        length: int | None = None,
        states: Mapping[int, bytes] | None = None,
    ) -> None:
        super().__init__(methods)
        self.every, self.starts, self.length, self.states = (
            every,
            starts,
            length,
            dict(states or {}),
        )
        self._as_built = [
            {name: (x, _checksum(x)) for name, x in vars(method).items()} for method in methods
        ]

    def set_rng(self, rng: Any) -> None:
        """PyMC 5 starts a chain so."""
        self._begin(rng).set_rng(rng)

    def setup_chain(self, rng: Any, *sizes: int) -> None:
        """The same, for PyMC 6."""
        self._begin(rng).setup_chain(rng, *sizes)

    def _begin(self, rng: Any) -> Any:
        """What takes the generator: a lone step gets the very one that it would on its own."""
        # PyMC tells a step nothing of its chain but the generator, which it spawned in order.
        self._chain, self._made = (rng.bit_generator.seed_seq.spawn_key or [0])[-1], 0
        return self.methods[0] if len(self.methods) == self.every == 1 else super()

    def stop_tuning(self) -> None:
        super().stop_tuning()
        self.tune = False

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.tune = True

    def step(self, point: Point) -> tuple[Point, Any]:
        if self.states and not self._made:
            point = self._restore(self.states[self._chain])
        elif self.starts and not self._made:
            point = dict(self.starts[self._chain])
        for _ in range(1 if self.tune else self.every):
            point, stats = super().step(point)
        self._made += 1
        if self._made == self.length:
            stats[0][STATE] = self._chain, self._state(point)
        return point, stats

    def _state(self, point: Point) -> bytes:
        learnt = [
            _changed(method, built) if isinstance(method, KernelStep) else method.sampling_state
            for method, built in zip(self.methods, self._as_built, strict=True)
        ]
        return pickle.dumps((point, learnt))

    def _restore(self, state: bytes) -> Point:
        point, learnt = pickle.loads(state)  # this same fit's, and never a file's
        for method, own in zip(self.methods, learnt, strict=True):
            if isinstance(method, KernelStep):
                method.__dict__.update(own)
            else:
                method.sampling_state = own
        return dict(point)


def _checksum(attribute: Any) -> int:
    return zlib.crc32(attribute.tobytes()) if isinstance(attribute, np.ndarray) else 0


def _changed(step: KernelStep, built: Mapping[str, tuple[Any, int]]) -> dict[str, Any]:
    """What a step has learnt: the attributes that it has set, and the arrays it has written to."""
    return {
        name: x
        for name, x in vars(step).items()
        if name not in built or x is not built[name][0] or _checksum(x) != built[name][1]
    }
