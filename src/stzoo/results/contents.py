"""What a whole fit of a model holds, against which a partial one is checked."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from stzoo.errors import InputError, listing
from stzoo.results.container import Result, groups_of, posterior_of
from stzoo.results.draws import SAMPLE_DIMS

SELECT_LATER = "Pass the whole fit, and select from what is returned."


@dataclass(frozen=True)
class Contents:
    """The dims of each variable of the posterior, and the labels of each dim."""

    variables: Mapping[str, tuple[str, ...]]
    labels: Mapping[str, tuple[Any, ...]]

    @classmethod
    def of(cls, pm_model: Any) -> Self:
        names = [variable.name for variable in pm_model.unobserved_RVs]
        dims = {name: tuple(pm_model.named_vars_to_dims.get(name, ())) for name in names}
        return cls(dims, dict(pm_model.coords))

    def _cut(self, group: xr.Dataset) -> set[str]:
        """The dims that have lost labels, or have them in another order."""
        return {
            str(dim)
            for dim, index in group.indexes.items()
            if dim in self.labels and tuple(index.tolist()) != self.labels[str(dim)]
        }

    def posterior(
        self, idata: Result, needed: Iterable[str], by_label: Collection[str] = ()
    ) -> xr.Dataset:
        """The model's own variables that are whole. Any of `needed` that it has must be so.

        The caller looks up the dims `by_label`, so those may have been cut.
        """
        if self._cut(groups_of(idata).get("observed_data", xr.Dataset())):
            raise InputError(
                "This fit's data are not those that it was fitted to: some times, places or other "
                f"labels were selected, or put in another order. {SELECT_LATER}"
            )
        posterior = posterior_of(idata)
        cut, partial = self._cut(posterior) - set(by_label), {}
        for name in self.variables.keys() & posterior.data_vars.keys():
            own = {*SAMPLE_DIMS, *self.variables[name]}
            if dims := (own & cut) | (own - set(posterior[name].dims)):
                partial[name] = dims
        needed = [name for name in dict.fromkeys(needed) if name in self.variables]
        if absent := [name for name in needed if name not in posterior]:
            raise InputError(
                f"This needs the draws of {listing(absent, 30)}, which the fit does not hold. "
                "Fit again without var_names=, or add these to it."
            )
        for name in filter(partial.__contains__, needed):
            raise InputError(
                f"This needs all of {name!r}, but the fit holds only a selection along "
                f"{listing(sorted(partial[name]))}. {SELECT_LATER}"
            )
        return posterior.drop_vars({*partial, *posterior.data_vars.keys() - self.variables.keys()})

    def lacking(self, posterior: xr.Dataset, names: Iterable[str] | None = None) -> list[str]:
        """Of `names`, or of all, those that the model has and these draws do not."""
        names = self.variables if names is None else names
        return [name for name in names if name in self.variables and name not in posterior]
