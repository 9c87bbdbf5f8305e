"""STM's data as the kernel for a phi in each region takes them."""

import numpy as np

from stzoo.models.stm.layout import Layout
from stzoo.samplers.kernels.scalars import FAMILY, HELD, Scalars
from stzoo.samplers.kernels.stm.field import PHI, SIGMA2
from stzoo.samplers.kernels.stm.regional import Panel, draw


class RegionalDesign:
    """What stays the same from draw to draw. Cells are on (stratum, time, region)."""

    def __init__(self, layout: Layout, drawn: np.ndarray, basis: np.ndarray, is_on: bool) -> None:
        """The kernel draws the coefficients `drawn`, in `basis`. Unless `is_on`, no cell counts."""
        self.design, self.observed = layout.design(), layout.observed & is_on
        self.drawn, self.basis = drawn, basis
        self.eta = np.nan_to_num(layout.eta)
        self.graph = layout.car.degrees, layout.car.links
        self.counts = np.ascontiguousarray(self.observed.sum(axis=0), float)
        columns = np.tensordot(basis, self.design[drawn], 1) * self.observed
        self.columns = columns.reshape(len(columns), self.observed.size)
        self.gram = self.columns @ self.columns.T
        summed = columns.sum(axis=1).reshape(len(columns), self.counts.size)
        sums, which = np.unique(summed, axis=0, return_inverse=True)
        self.sums = sums.reshape(len(sums), *self.counts.shape)
        self.which_sum = which.astype("int64").ravel()

    def panel(self, response: np.ndarray, centre: np.ndarray, precision: np.ndarray) -> Panel:
        """`centre` has every coefficient's prior mean or held value; `precision` is in `basis`."""
        y = (response - np.tensordot(centre, self.design, 1)) * self.observed
        sums = np.concatenate([self.sums, y.sum(axis=0)[None]]).transpose(1, 0, 2).copy()
        regression = self.which_sum, self.gram, precision, self.columns @ y.ravel()
        return Panel(*self.graph, self.counts, sums, *regression, float((y * y).sum()))

    def draw(
        self, panel: Panel, value: np.ndarray, centre: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """All the coefficients, and alpha."""
        change, alpha = draw(panel, value, rng)
        coefficients = centre.copy()
        coefficients[self.drawn] += change @ self.basis
        return coefficients, alpha

    def with_new_gaps(
        self,
        log_rate: np.ndarray,
        coefficients: np.ndarray,
        alpha: np.ndarray,
        value: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Log rates without a count were integrated out, so they too must be drawn again."""
        mean = np.tensordot(coefficients, self.design, 1) + alpha
        return np.where(self.observed, log_rate, rng.normal(mean, np.sqrt(value[SIGMA2])))


def with_phi_held(scalars: Scalars) -> Scalars:
    """A view, for moves that would spend a factorisation on each region's phi."""
    priors = scalars.priors.copy()
    priors[PHI:, FAMILY] = HELD
    return scalars._replace(priors=priors)
