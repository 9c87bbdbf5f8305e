"""Ways to make replicates: each draws a truth and its data from a `pm.Model`'s own prior."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pymc as pm

from benchmarks.calibration.ranks import Replicate
from stzoo.diagnostics.likelihood import Values, function_of
from stzoo.models.registry import records_of
from stzoo.samplers.declared import Point, PointFunction
from stzoo.samplers.generic import with_generic_steps

#: From the variables' values to the quantities that are ranked. None may depend on a label.
Summary = Callable[[Values], Mapping[str, Any]]


class Measurer:
    """The quantities of `summary`, and the log likelihood, from the variables `names`."""

    def __init__(self, pm_model: pm.Model, names: Sequence[str], summary: Summary) -> None:
        self.names, self.summary = list(names), summary
        data = {rv.type(): rv.name for rv in pm_model.observed_RVs}
        terms = [pm.logp(pm_model[name], y).sum() for y, name in data.items()]
        self._terms = function_of(terms, {pm_model[name]: name for name in names} | data)

    def __call__(self, values: Values) -> dict[str, float]:
        quantities = {name: float(x) for name, x in self.summary(values).items()}
        return quantities | {"log likelihood": float(sum(self._terms(values)))}

    def of_points(self, pm_model: pm.Model) -> Callable[[Values, Point], dict[str, float]]:
        """A function of the truth, which lends its data, and of a point of this model."""
        read = PointFunction(pm_model, [pm_model[name] for name in self.names])
        return lambda truth, point: self(
            {**truth, **dict(zip(self.names, read(point), strict=True))}
        )


def _joint(pm_model: pm.Model, summary: Summary, rng: np.random.Generator) -> tuple[Measurer, Any]:
    """The measurer, and endless draws of every variable and the data."""
    names = [rv.name for rv in pm_model.unobserved_RVs]
    variables = {x.name: x for x in (*pm_model.unobserved_RVs, *pm_model.observed_RVs)}
    draw = pm.pytensorf.compile([], [*variables.values()], int(rng.integers(2**31)))
    truths = (dict(zip(variables, draw(), strict=True)) for _ in count())
    return Measurer(pm_model, names, summary), truths


def of_model(
    template: Any, column: str, summary: Summary, rng: np.random.Generator, blind: bool = False
) -> Iterator[Replicate]:
    """A new model for each data set, which goes into the input `column`. `blind` ignores it."""
    pm_model = template.build()
    measurer, truths = _joint(pm_model, summary, rng)
    (observed,) = pm_model.observed_RVs
    for truth in truths:
        inputs = template._inputs.copy(deep=True)
        inputs[column].data[inputs[column].notnull().data] = truth[observed.name]
        model = template.with_priors({})
        vars(model)["_inputs"] = inputs  # the priors stay as they were, whatever these data
        built = model.build(prior_only=blind)
        start = built.initial_point(random_seed=0) | records_of(model).sampling.start(rng)
        measure = partial(measurer.of_points(built), truth)
        yield Replicate(model._steps(built), start, measure, measurer(truth))


def of_public_step(
    template: Any, step: Any, summary: Summary, rng: np.random.Generator
) -> Iterator[Replicate]:
    """The step in a user's model, beside a slice step for that user's effect.

    The family is normal, so a data set can enter as an offset, and one step serves them all.
    """
    shape = [template._inputs.sizes[dim] for dim in template._offset_dims]
    exposure, placeholder = rng.normal(size=shape), template._inputs["response"].data.reshape(shape)
    with pm.Model() as joint:
        template.embed(pm.Normal("own", 0, 0.5) * exposure)
    with pm.Model() as built:
        shift = pm.Data("shift", np.zeros(shape))
        template.embed(pm.Normal("own", 0, 0.5) * exposure + shift)
        steps = with_generic_steps(built, [step()])
    measurer, truths = _joint(joint, lambda x: {**summary(x), "own effect": x["own"]}, rng)
    measure, centre = measurer.of_points(built), built.initial_point(random_seed=0)
    for truth in truths:
        shift.set_value(placeholder - truth["y"].reshape(shape))
        start = centre | records_of(template).sampling.start(rng)
        yield Replicate(steps, start, partial(measure, truth), measurer(truth))


def of_series(template: Any, summary: Summary, rng: np.random.Generator) -> Iterator[Replicate]:
    """Imputation derives its scale from the table, so a data set goes straight to its step."""
    built = template.build()
    measurer, truths = _joint(built, summary, rng)
    (step,), measure = template._steps(built), measurer.of_points(built)
    step.y, start = step.y.copy(), built.initial_point(random_seed=0)
    # The model draws its gaps given the table's own values, and these must follow the new ones.
    gap = built["gap"]
    given = {rv: rv.name for rv in built.free_RVs if rv is not gap}
    given[gap.owner.op.dist_params(gap.owner)[0]] = "y"
    draw_gaps = function_of([gap], given, int(rng.integers(2**31)))
    for truth in truths:
        (truth["gap"],) = draw_gaps(truth)
        step.y[~np.isnan(step.y)] = truth["y"]
        yield Replicate([step], start, partial(measure, truth), measurer(truth))
