"""A model whose step is public, so that it can be a part of a user's own `pm.Model`."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.errors import InputError, listing
from stzoo.models.common.base import Model
from stzoo.samplers.embedding import record_own


class EmbeddableModel(Model):
    @abstractmethod
    def _add_variables(self, pm_model: pm.Model, prior_only: bool, offset: Any = None) -> None: ...

    @property
    @abstractmethod
    def _offset_dims(self) -> tuple[str, ...]: ...

    def embed(self, offset: Any = None) -> None:
        """Add this model's variables to the open `pm.Model`, for use with its step.

        `offset` is an expression of your own variables that is added to the mean, on the dims that
        the model's page names. Their labels are sorted, as in ``build().coords``.
        """
        pm_model = pm.Model.get_context(error_if_none=False)
        if pm_model is None:
            raise InputError("embed() adds to the open model: call it under `with pm.Model():`.")
        own = self.build()
        names = set(own.named_vars) - {constant.name for constant in own.data_vars}
        if taken := names & set(pm_model.named_vars):
            raise InputError(f"Your model already has {listing(sorted(taken))}. Rename that.")
        dims = self._offset_dims
        pm_model.add_coords({dim: own.coords[dim] for dim in dims})
        if offset is not None:
            offset, shape = pt.as_tensor(offset), tuple(self._inputs.sizes[dim] for dim in dims)
            found = tuple(offset.shape.eval(mode="FAST_COMPILE").tolist())
            if found and (
                len(found) != len(shape) or any(np.not_equal(found, shape) & np.not_equal(found, 1))
            ):
                raise InputError(f"offset has the shape {found}, but {dims} have {shape}.")
            offset = pt.broadcast_to(offset.reshape(found), shape)
        before = set(pm_model.named_vars)
        self._add_variables(pm_model, False, offset)
        record_own(pm_model, set(pm_model.named_vars) - before)
