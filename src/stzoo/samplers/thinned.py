"""Several draws for each one that is kept."""

from collections.abc import Sequence
from typing import Any

from pymc.step_methods.compound import CompoundStep

from stzoo.samplers.declared import Point


class Thinned(CompoundStep):
    """After tuning, a draw is `every` rounds of the steps. Its statistics are the last round's."""

    def __init__(self, methods: Sequence[Any], every: int) -> None:
        super().__init__(methods)
        self.every = every

    def stop_tuning(self) -> None:
        super().stop_tuning()
        self.tune = False

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.tune = True

    def step(self, point: Point) -> tuple[Point, Any]:
        for _ in range(1 if self.tune else self.every):
            point, stats = super().step(point)
        return point, stats
