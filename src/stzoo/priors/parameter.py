"""A model's list of what can be given a prior."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple, TypeAlias

from pymc_extras.prior import Prior

#: A prior in force: a distribution, or the number or numbers at which the parameter is fixed.
Declared: TypeAlias = Prior | float | list[float]


class Support(NamedTuple):
    """An interval of values. `closed` says whether a parameter may be fixed at a finite end."""

    lower: float = -inf
    upper: float = inf
    closed: bool = False

    def covers(self, other: "Support") -> bool:
        return self.lower <= other.lower and other.upper <= self.upper

    def holds(self, value: float) -> bool:
        if self.closed and abs(value) < inf:
            return self.lower <= value <= self.upper
        return self.lower < value < self.upper

    def __str__(self) -> str:
        left = "[" if self.closed and self.lower > -inf else "("
        right = "]" if self.closed and self.upper < inf else ")"
        return f"{left}{self.lower:g}, {self.upper:g}{right}"


REAL = Support()
POSITIVE = Support(0)
NOT_NEGATIVE = Support(0, closed=True)
UNIT = Support(0, 1, closed=True)


@dataclass(frozen=True)
class Parameter:
    """One key of ``priors=``. Checks, the printed table and the PyMC variable all come from it."""

    name: str
    meaning: str
    default: Declared
    support: Support = REAL
    dim: str | None = None
    size: int = 1  # along `dim`
    nests: bool = True  # whether its prior's parameters may have priors of their own
    families: tuple[str, ...] = ()  # if any, the only ones that its sampler takes, untransformed
    is_drawn: bool = False  # whether its sampler proposes from the prior
    can_be_fixed: bool = True
    named: tuple[tuple[str, Prior], ...] = ()  # priors that a word can stand for
    #: Ends of an unbounded support at which the likelihood stays above zero, whatever the data.
    unruled: tuple[float, ...] = ()
    #: Whether ordinary data make its infinite ends so unlikely that results stay sound.
    has_remote_ends: bool = False
    earlier: Declared | None = None  # the default of earlier releases, which stored fits may have
    note: str = ""  # on how a model's own default comes from this one
