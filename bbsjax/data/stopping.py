"""When the units of a planned sample stop being watched: at set times, at random ones, or at some failure."""

from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.numerics.inputs import as_numbers, check_count
from bbsjax.numerics.quadrature import unit_rule
from bbsjax.runtime.precision import Values

_NODES = 48  # that stand for a law of censoring times


class HasQuantiles(Protocol):
    """A law of one of our models, or any other with a quantile function, such as SciPy's."""

    def ppf(self, q: Values, /) -> Values: ...


CensoringChoice: TypeAlias = ArrayLike | HasQuantiles | None


class Stopping(NamedTuple):
    """A unit is right-censored at the earliest of those that are given."""

    times: np.ndarray | None = None  # one, or one for each unit
    law: HasQuantiles | None = None  # from which each unit draws a time
    failures: int | None = None

    @classmethod
    def checked(cls, censoring: object, failures: object, n: Values, floor: float) -> "Stopping | None":
        """From a caller's arguments, for n values that lie above the floor. None if neither is given."""
        if censoring is None and failures is None:
            return None
        count = None if failures is None else check_count(failures, "failures", 1, n)
        if censoring is None:
            return cls(failures=count)
        if callable(ppf := getattr(censoring, "ppf", None)):
            if isinstance(censoring, type) or np.ndim(ppf(0.5)) or not ppf(1e-9) > floor:
                raise ValueError(f"censoring must be one law, whose times are above {floor:g}")
            return cls(law=censoring, failures=count)  # type: ignore[arg-type]
        times = as_numbers(censoring, "censoring").astype(float)
        if times.ndim and (np.ndim(n) or times.shape != (n,)):
            raise ValueError(
                f"censoring must be one time, one for each of the n units, or a law; its shape is {times.shape}"
            )
        if not np.all(times > floor):
            raise ValueError(f"censoring times must be above {floor:g}, or inf for a unit that is watched to the end")
        return cls(times=times, failures=count)

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Censoring times and their probabilities, along a last axis. The first is for the units, or has length 1."""
        if self.law is None:
            times = np.reshape(np.inf if self.times is None else self.times, (-1, 1))
            return times, np.ones(times.shape)
        # The nodes are drawn towards both ends, where a quantile function is steep.
        nodes, weights = unit_rule(_NODES)
        shares = np.sin(np.pi * nodes / 2) ** 2
        return np.asarray(self.law.ppf(shares), float)[None], (weights * np.sin(np.pi * nodes) * np.pi / 2)[None]

    def ends(self, lives: np.ndarray, uniform: np.ndarray | None) -> np.ndarray:
        """The age at which each unit would be censored. A law needs a uniform number for each."""
        ends = np.broadcast_to(np.inf if self.times is None else self.times, lives.shape)
        if self.law is not None:
            ends = np.asarray(self.law.ppf(uniform), float)
        if self.failures is None:
            return ends
        seen = np.where(lives > ends, np.inf, lives)
        return np.minimum(ends, np.partition(seen, self.failures - 1, axis=1)[:, self.failures - 1, None])
