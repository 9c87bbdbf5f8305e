"""The trace that a fit records its draws in. It holds what PyMC's own would, at less cost."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.backends.ndarray import NDArray
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from stzoo.fitting.trace_size import stored_type
from stzoo.samplers.declared import Point
from stzoo.samplers.evaluation import uncompiled
from stzoo.samplers.whole_chain import STATE

_BATCH = 256  # draws


class _Recorder:
    """Works out the traced variables, each in the cheapest of three ways.

    A value variable is copied. What is elementwise in copied ones, as the inverse of a transform
    is, waits for a batch of draws. All else is evaluated at each draw.
    """

    def __init__(self, pm_model: pm.Model, traced: Sequence[Any]) -> None:
        values = pm_model.value_vars
        copied = [x for x in values if x in traced]
        batched = [x for x in traced if x not in copied and _is_elementwise(x, copied)]
        others = [x for x in traced if x not in copied and x not in batched]
        self.copied, self.batched, self.others, self._values = (
            [x.name for x in part] for part in (copied, batched, others, values)
        )
        stacks = {x: pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in copied}
        made: dict[Any, Any] = {}
        plain = [_without_views(x, made) for x in batched]
        with uncompiled(simplified=False):
            self._of_batch = _compile([*stacks.values()], vectorize_graph(plain, stacks))
        with uncompiled():
            self._of_point = _compile(values, others)

    def at(self, point: Point) -> Point:
        found = {name: point[name] for name in self.copied}
        if self.others:
            results = self._of_point(*(point[name] for name in self._values))
            found.update(zip(self.others, results, strict=True))
        return found

    def over(self, samples: Point, draws: slice) -> Point:
        with np.errstate(all="ignore"):  # of the branches of a transform that are not taken
            results = self._of_batch(*(samples[name][draws] for name in self.copied))
        return dict(zip(self.batched, results, strict=True))


def _is_elementwise(variable: Any, inputs: Collection[Any]) -> bool:
    """Only then is a draw's result the same to the last bit, whichever batch it is in."""
    graph = list(ancestors([variable]))
    return any(x in inputs for x in graph) and all(
        isinstance(x.owner.op, Elemwise | DimShuffle | ViewOp)
        if x.owner
        else isinstance(x, Constant) or x in inputs
        for x in graph
    )


def _without_views(variable: Any, made: dict[Any, Any]) -> Any:
    """A Deterministic is a view of its expression, and PyTensor would batch that by a loop."""
    if (node := variable.owner) is not None and variable not in made:
        inputs = [_without_views(x, made) for x in node.inputs]
        outputs = inputs if isinstance(node.op, ViewOp) else node.op.make_node(*inputs).outputs
        made[variable] = outputs[variable.index]
    return made.get(variable, variable)


def _compile(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    return pm.pytensorf.compile(inputs, outputs, on_unused_input="ignore", trust_input=True)


class Trace(NDArray):
    """Its copies share one recorder, where PyMC would build a function for each chain."""

    _waiting_from: int | None = None  # the first draw that lacks the batched variables

    @classmethod
    def of(cls, pm_model: pm.Model, var_names: Collection[str] | None, point: Point) -> Self:
        """`point` is any that gives the variables' shapes."""
        if var_names is None:
            traced = pm_model.unobserved_value_vars
        else:
            named = [rv for rv in pm_model.unobserved_RVs if rv.name in var_names]
            traced = pm_model.replace_rvs_by_values(named)
        recorder = _Recorder(pm_model, traced)
        one = {name: np.asarray(x)[None] for name, x in recorder.at(point).items()}
        one |= recorder.over(one, slice(1))
        shapes = {x.name: one[x.name].shape[1:] for x in traced}
        dtypes = {x: stored_type(pm_model.named_vars.get(x), one[x].dtype) for x in shapes}
        return cls(model=pm_model, vars=traced, fn=recorder, var_shapes=shapes, var_dtypes=dtypes)

    def __copy__(self) -> Self:
        known = {"fn": self.fn, "var_shapes": self.var_shapes, "var_dtypes": self.var_dtypes}
        return type(self)(model=self.model, vars=self.vars, **known)

    def __len__(self) -> int:
        return int(self.draw_idx)

    @property
    def samples(self) -> Point:
        """All of PyMC's reading goes through this, so it never sees a draw that is not whole."""
        self._catch_up()
        return self._samples

    @samples.setter
    def samples(self, samples: Point) -> None:
        self._samples = samples

    def _catch_up(self) -> None:
        if self._waiting_from is not None:
            draws = slice(self._waiting_from, self.draw_idx)
            for name, values in self.fn.over(self._samples, draws).items():
                self._samples[name][draws] = values
            self._waiting_from = None

    def record(self, point: Point, sampler_stats: Any = None, **_: Any) -> None:
        at = self.draw_idx
        for name, value in self.fn.at(point).items():
            self._samples[name][at] = value
        for kept, stats in zip(self._stats or (), sampler_stats or (), strict=True):
            for name, value in stats.items():
                if name != STATE:
                    kept[name][at] = value
        if self._waiting_from is None:
            self._waiting_from = at
        self.draw_idx += 1
        if self.draw_idx % _BATCH == 0:
            self._catch_up()
