"""The plan of runs: short ones from all over the data, hops round the best of them, and a last run to its very top."""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from bbsjax.runtime.shapes import power_of_two

# Each start's log beta, in spreads from the mean of the logs, and its gamma.
_STARTS = (0, 0), (0, -2.5), (0.7, -1), (-0.7, -1), (1.6, -1.5), (-1.6, -1.5), (4, -3.5), (-4, -3.5)
_HOPS = 0.2, -0.2, 0.5, -0.5, 1, -1, 1.6, -1.6, 2.5, -2.5  # of log beta, in spreads over the root of n
_STARTING = 0.05, 0.05, 1.0, 10, 1e-2  # each is an Effort
_HOPPING = 3e-3, 3e-3, 1.0, 3, 1e-4
_FINISHING = 3e-3, 1e-9, 0.1, 60, 1e-9
_MOST_RUNS = 64  # without covariates

# A regression has a maximum for each good way of parting the lives into those above and below their medians.
# So for each free slope it also hops in all its coefficients at once: far at first, and then ever nearer.
_LEAPS = (4.0, 8), (2.5, 8), (1.5, 8), (0.8, 8)  # the distance, and how many
_LEAPING = 0.02, 0.02, 1.0, 4, 1e-3
_MOST_SLOPES = 6


class Plan(NamedTuple):
    runs: jax.Array
    starts: jax.Array  # the runs after these set out from a base
    moves: jax.Array
    efforts: jax.Array
    rebases: jax.Array  # whether the best point becomes the base after this run


@cache
def plan_for(kinked: bool, free: tuple[bool, ...], free_gamma: bool, restart: bool) -> Any:
    """``free`` has a flag for beta, or for each coefficient. The first that is free takes beta's part."""
    axes = np.eye(len(free))[list(free)]
    beta, stay = axes[:1].sum(0), np.zeros(len(free))
    starts = [(g * free_gamma, *(b * beta + 0.0)) for b, g in _STARTS if kinked or b in (0, 4, -4)]
    runs = [((0, *move), _STARTING, True) for move in [*dict.fromkeys(starts)][: 1 if restart else None]]
    first, hopping = len(runs), kinked and any(free)
    if hopping and len(axes) > 1:
        runs += [((0, 0, *move), _LEAPING, True) for move in (stay, *_leaps(len(axes)) @ axes)]
    runs += [((0, 0, *(b * beta)), _HOPPING, False) for b in (0, *_HOPS)] * hopping
    runs += [((0, 0, *stay), _FINISHING if hopping else (1e-9, *_FINISHING[1:]), False)]
    size = _MOST_RUNS if len(free) == 1 else power_of_two(_MOST_RUNS + len(_leaps(len(free))))
    parts = (np.array(part)[np.arange(size) % len(runs)] for part in zip(*runs, strict=True))
    return Plan(np.int64(len(runs)), np.int64(first), *parts)  # type: ignore[arg-type]


def _leaps(size: int) -> np.ndarray:
    """In scattered directions, each followed by its opposite."""
    distances = np.repeat([d for d, _ in _LEAPS], [count * min(size - 1, _MOST_SLOPES) // 2 for _, count in _LEAPS])
    if size == 2:
        turns = np.arange(len(distances)) * np.pi * (np.sqrt(5) - 1) / 2
        directions = np.c_[np.sin(turns), np.cos(turns)]
    else:
        directions = np.random.RandomState(0).normal(size=(len(distances), size))  # whose stream NumPy never changes
    moves = directions * (distances / np.linalg.norm(directions, axis=1))[:, None]
    return np.stack([moves, -moves], axis=1).reshape(-1, size)
