"""The plan of runs: short ones from all over the data, hops round the best of them, and a last run to its very top."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bbsjax.runtime.precision import Values
from bbsjax.runtime.shapes import power_of_two
from bbsjax.solvers.bbs.multistart.climb import Effort


class _StartingPoint(NamedTuple):
    log_beta: float  # in spreads from the mean of the logs
    gamma: float
    for_kinks: bool = False  # whether only a likelihood with kinks needs it


_STARTS = (
    _StartingPoint(0, 0),
    _StartingPoint(0, -2.5),
    _StartingPoint(0.7, -1, for_kinks=True),
    _StartingPoint(-0.7, -1, for_kinks=True),
    _StartingPoint(1.6, -1.5, for_kinks=True),
    _StartingPoint(-1.6, -1.5, for_kinks=True),
    _StartingPoint(4, -3.5),
    _StartingPoint(-4, -3.5),
)
_HOPS = 0, 0.2, -0.2, 0.5, -0.5, 1, -1, 1.6, -1.6, 2.5, -2.5  # of log beta, in spreads over the root of n

# A regression has a maximum for each good way of parting the lives into those above and below their medians.
# So for each free slope it also leaps in all its coefficients at once: far at first, and then ever nearer.
_LEAP_DISTANCES = 4.0, 2.5, 1.5, 0.8
_LEAP_DIRECTIONS = 4  # at each distance, for each slope; each is taken both ways
_MOST_SLOPES = 6

_STARTING = Effort(band=0.05, last_band=0.05, narrowing=1.0, steps=10, tolerance=1e-2)
_LEAPING = Effort(band=0.02, last_band=0.02, narrowing=1.0, steps=4, tolerance=1e-3)
_HOPPING = Effort(band=3e-3, last_band=3e-3, narrowing=1.0, steps=3, tolerance=1e-4)
_FINISHING = Effort(band=3e-3, last_band=1e-9, narrowing=0.1, steps=60, tolerance=1e-9)
_MOST_RUNS = 64  # without covariates


class _PlannedRun(NamedTuple):
    gamma: float
    places: np.ndarray  # log beta, or each coefficient
    effort: Effort
    rebases: bool


class RunPlan(NamedTuple):
    """The runs as arrays with a row for each. They are padded, so that most plans share a compilation."""

    runs: Values
    starts: Values  # how many of them are starts; the later ones set out from a base
    moves: Values  # the coordinates of a start, or else the move from the base
    efforts: Values
    rebases: Values  # whether the best point becomes the base after this run


@cache
def plan_for(kinked: bool, free: tuple[bool, ...], free_gamma: bool, restart: bool) -> RunPlan:
    """The plan for a problem. With a restart, that takes the place of all the starts.

    ``free`` has a flag for beta, or for each coefficient. The first that is free takes beta's part.
    """
    free_axes = np.eye(len(free))[list(free)]
    stay = np.zeros(len(free))
    beta_axis = free_axes[0] if any(free) else stay

    runs = _starts(kinked, beta_axis, free_gamma)
    if restart:
        runs = runs[:1]
    starts = len(runs)
    if kinked and any(free):
        if len(free_axes) > 1:
            leaps = _leaps(len(free_axes)) @ free_axes
            runs += [_PlannedRun(0, move, _LEAPING, rebases=True) for move in (stay, *leaps)]
        runs += [_PlannedRun(0, hop * beta_axis, _HOPPING, rebases=False) for hop in _HOPS]
        finishing = _FINISHING
    else:  # it meets no kink, so the band need not narrow
        finishing = _FINISHING._replace(band=_FINISHING.last_band)
    runs.append(_PlannedRun(0, stay, finishing, rebases=False))

    size = _MOST_RUNS if len(free) == 1 else power_of_two(_MOST_RUNS + len(_leaps(len(free))))
    padded = [runs[index % len(runs)] for index in range(size)]
    return RunPlan(
        runs=np.int64(len(runs)),
        starts=np.int64(starts),
        moves=np.array([(0, run.gamma, *run.places) for run in padded]),  # no run moves alpha's coordinate
        efforts=np.array([run.effort for run in padded]),
        rebases=np.array([run.rebases for run in padded]),
    )


def _starts(kinked: bool, beta_axis: np.ndarray, free_gamma: bool) -> list[_PlannedRun]:
    """The starts that still differ once the fixed parameters are left out."""
    distinct: dict[tuple[float, ...], _PlannedRun] = {}
    for start in _STARTS:
        if kinked or not start.for_kinks:
            gamma = start.gamma if free_gamma else 0
            places = start.log_beta * beta_axis
            distinct.setdefault((gamma, *places), _PlannedRun(gamma, places, _STARTING, rebases=True))
    return list(distinct.values())


def _leaps(size: int) -> np.ndarray:
    """Moves in this many coefficients, in scattered directions, each followed by its opposite."""
    distances = np.repeat(_LEAP_DISTANCES, _LEAP_DIRECTIONS * min(size - 1, _MOST_SLOPES))
    if size == 2:  # steps of the golden ratio spread evenly round a half circle
        turns = np.arange(len(distances)) * np.pi * (np.sqrt(5) - 1) / 2
        directions = np.column_stack([np.sin(turns), np.cos(turns)])
    else:
        directions = np.random.RandomState(0).normal(size=(len(distances), size))  # whose stream NumPy never changes
    moves = directions * (distances / np.linalg.norm(directions, axis=1))[:, None]
    return np.stack([moves, -moves], axis=1).reshape(-1, size)
