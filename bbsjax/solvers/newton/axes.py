"""What each coordinate of a search stands for. It is the same for every sample, and is settled before compiling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.parameters import Spec
from bbsjax.models.registry import Entry, entry_for
from bbsjax.models.regression import CoefficientMap, map_of
from bbsjax.numerics.bounds import Bounds


@dataclass(frozen=True)
class Axes:
    """There is a coordinate for each of the model's parameters. Flags over them are columns, of shape (p, 1)."""

    model: type[Model]
    has_fixed: bool = False  # only a mixture is told, since its labels can then no longer switch

    @cached_property
    def map(self) -> CoefficientMap:
        return map_of(self.model)

    @cached_property
    def entry(self) -> Entry:
        return entry_for(self.model)

    @property
    def family(self) -> Spec:
        return spec(self.map.family)

    @property
    def size(self) -> int:
        return len(spec(self.model).names)

    def of(self, *parameters: str | None) -> np.ndarray:
        """Flags for the coordinates that move any of these parameters of the family."""
        flags = np.zeros((self.size, 1), bool)
        for name in filter(None, parameters):
            flags[self.map.places[name]] = True
        return flags

    def line(self, parameter: str) -> Bounds:
        """The values that a parameter of the family runs through as its coordinates run through the real line."""
        predictor = self.map.varying.get(parameter)
        return predictor.link.reach if predictor else self.family.bounds[parameter]

    @cached_property
    def real(self) -> np.ndarray:
        """The coordinates that move a parameter itself, and not its log or the like."""
        return self.of(*(name for name in self.family.names if self.line(name).is_real))

    @cached_property
    def kinked(self) -> np.ndarray:
        return self.of(self.family.kinked)

    @property
    def kink(self) -> int | None:
        """The coordinate of a constant whose kinks are the observations themselves, if there is one."""
        name = spec(self.model).kinked
        return self.map.places[name].start if name else None

    @property
    def divisor(self) -> str | None:
        """The varying scale by whose first values the lives are divided, so that no unit can make them overflow."""
        scale = self.map.scale
        return scale.parameter if scale and self.family.kinked in (None, scale.parameter) else None

    @cached_property
    def relabels(self) -> bool:
        """Whether a mixture is searched with its components in either order, and put in order at the end."""
        ordering = self.entry.ordering
        return ordering is not None and not self.has_fixed and ordering.is_symmetric_in(self.map)

    @cached_property
    def reflects(self) -> bool:
        """Whether a mixture's components are kept in order throughout. Those that vary by unit may cross."""
        ordering = self.entry.ordering
        return ordering is not None and not self.relabels and {ordering.low, ordering.high} <= {*self.map.constants}
