"""Let PyMC draw a model's graph without sampling the model.

It finds each variable's shape by drawing it, which a flat prior does not allow. The dims say the
same.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


class _OfKnownShape(pt.TensorVariable):
    @property
    def shape(self) -> Any:
        return pt.constant(np.array(self.tag.known_shape, "int64"))


def state_shapes(pm_model: pm.Model) -> pm.Model:
    for variable in pm_model.basic_RVs + pm_model.deterministics:
        dims = pm_model.named_vars_to_dims.get(variable.name, ())
        if type(variable) is pt.TensorVariable and len(dims) == variable.ndim:
            variable.tag.known_shape = [len(pm_model.coords[dim]) for dim in dims]
            variable.__class__ = _OfKnownShape
    return pm_model
