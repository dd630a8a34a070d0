"""Rounds of runs. A run is judged only against its own sample's earlier rounds, so the other rows cannot affect it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import choose, materialise
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.endings import End, Outcome, Setting, advance, tolerance
from bbsjax.solvers.newton.lanes import Table, pack, rows_of, unpack, work_through
from bbsjax.solvers.newton.objective import Inputs, Objective
from bbsjax.solvers.newton.run import Run
from bbsjax.solvers.newton.starts import SLOTS, Plan, Progress, Round, Samples, first_round, is_simple, next_round
from bbsjax.solvers.problem import MOST_MAXIMA

_STALLED_MARGIN = 0.01  # by which a run that stalled must beat a supremum


class Tally(NamedTuple):
    """What each sample's runs have found so far."""

    best: Outcome
    heights: jax.Array  # of the distinct maxima and limits, and then NaN
    progress: Progress

    @classmethod
    def empty(cls, size: int, rows: int) -> "Tally":
        zero = jnp.zeros((1, rows))
        zeros = jnp.zeros((size, rows))
        none = jnp.zeros((1, rows), np.int32)
        best = Outcome(zero + End.DROPPED, zero - jnp.inf, zero, zeros, zeros)
        return cls(best, jnp.full((MOST_MAXIMA, rows), jnp.nan), Progress(none + 1, none, none, none))

    @property
    def maxima(self) -> jax.Array:
        return jnp.sum(~jnp.isnan(self.heights), axis=0, keepdims=True)


class Rounds:
    """The runs of some samples. The task for a sample's slot in a round has the number slot * samples + sample."""

    def __init__(
        self,
        axes: Axes,
        objective: Objective,
        plan: Plan,
        samples: Samples,
        inputs: Inputs,
        is_spike: Callable[[jax.Array], jax.Array] | None,
    ) -> None:
        """``is_spike`` says of some coordinates whether the model disowns a maximum there."""
        self._axes = axes
        self._objective = objective
        self._plan = plan
        self._samples = samples
        self._shared = Table((inputs.shared, samples.edges))
        self._by_unit = inputs.by_unit
        self._is_spike = is_spike
        self._rows = samples.n.size

    def in_lanes(self, lanes: int) -> Tally:
        """Run round after round, until no sample wants another."""

        def one_round(state: tuple[Tally, Round, jax.Array]) -> tuple[Tally, Round, jax.Array]:
            tally, chosen, results = state
            results = self._run(chosen, tally, lanes, results)
            record = partial(self._record, chosen, results)
            tally = jax.lax.fori_loop(0, chosen.used.max(), record, tally)
            chosen, progress = next_round(self._axes, self._plan, self._samples, tally.best, tally.progress)
            return tally._replace(progress=progress), chosen, results

        tally = Tally.empty(self._axes.size, self._rows)
        results = jnp.zeros((SLOTS * self._rows, len(pack(tally.best))))
        first = tally, first_round(self._axes, self._samples), results
        return jax.lax.while_loop(lambda state: state[1].used.any(), one_round, first)[0]

    def _run(self, chosen: Round, tally: Tally, lanes: int, results: jax.Array) -> jax.Array:
        """The results, with the packed outcome of each of this round's tasks."""
        axes = self._axes
        simple = is_simple(axes, self._samples.chart.free, tally.progress) & (self._plan.asked == 0)
        leaders = Table((tally.best, simple))
        starts = Table(jax.tree.map(lambda values: values.reshape(len(values), -1), chosen.starts))

        def row_of(tasks: jax.Array) -> jax.Array:
            return jax.lax.rem(tasks, np.int32(self._rows))

        def begin(tasks: jax.Array) -> Run:
            best, _ = leaders.at(row_of(tasks))
            return Run.of(starts.at(tasks), best.z)

        def turn(tasks: jax.Array, run: Run) -> tuple[Run, jax.Array, Outcome]:
            rows = row_of(tasks)
            shared, edges = self._shared.at(rows)
            best, simple = leaders.at(rows)
            droppable = (best.end >= End.LIMIT) & (self._plan.given is None)
            run, local = self._objective.after_step(Inputs(shared, rows_of(self._by_unit, rows)), run)
            setting = Setting(shared.n, shared.stride.reach, edges, best, droppable, simple)
            run, outcome = advance(axes, run, local, setting)
            return run, outcome.end != End.RUNNING, outcome

        return work_through(_queue(chosen.used[0]), chosen.used.sum(dtype=np.int32), lanes, begin, turn, results)

    def _record(self, chosen: Round, results: jax.Array, slot: jax.Array, tally: Tally) -> Tally:
        packed = jax.lax.dynamic_slice_in_dim(results, slot * self._rows, self._rows)
        run = unpack(materialise(packed.T), tally.best)
        if self._is_spike:
            run = run._replace(end=jnp.where((run.end >= End.LIMIT) & self._is_spike(run.z), End.FAILED, run.end))
        return recorded(tally, run, slot < chosen.used, self._samples.n)


def _queue(used: jax.Array) -> jax.Array:
    """The tasks of the slots that each sample uses, a sample at a time, and then some of no meaning."""
    every_task = jnp.arange(SLOTS * len(used), dtype=np.int32)
    slots = np.arange(SLOTS, dtype=np.int32)[:, None]
    before = jnp.cumsum(used) - used
    places = jnp.where(slots < used[None], before[None] + slots, len(every_task))
    return jnp.zeros_like(every_task).at[places.ravel()].set(every_task, mode="drop")


def _merit(outcome: Outcome, n: jax.Array) -> jax.Array:
    """Two close values make a needle by chance, which gains about log n. A real cluster gains far more."""
    handicap = jnp.where(outcome.end == End.STALLED, _STALLED_MARGIN, 0.0)
    return outcome.value - jnp.where(outcome.end == End.NEEDLE, 2 * jnp.log1p(n), handicap)


def recorded(tally: Tally, run: Outcome, used: jax.Array, n: jax.Array) -> Tally:
    """No run up a spike beats one that reached a supremum, however high it has climbed. Ties go to the first.

    One that stalled well above every supremum does, since to report a lower one as the maximum would mislead.
    """
    best = tally.best
    close = tolerance(n)
    margin = close * jnp.where(best.end == End.LIMIT, 10, 1)  # a run that goes further out can gain by rounding error
    counts = run.end >= End.STALLED
    is_higher = _merit(run, n) > _merit(best, n) + margin
    better = materialise(used & jnp.where(counts == (best.end >= End.STALLED), is_higher, counts))

    reached = used & (run.end >= End.LIMIT)
    is_new = reached & ~(jnp.abs(tally.heights - run.value) < 100 * close).any(0, keepdims=True)
    first_empty = np.arange(MOST_MAXIMA)[:, None] == tally.maxima
    heights = jnp.where(is_new & first_empty, run.value, tally.heights)

    unexplained = used & (run.end >= End.FAILED) & ~reached & ~(run.value < best.value - n / 10)
    is_surprise = (is_new & (best.end >= End.LIMIT)) | unexplained
    # What set out from the best point is tried again once that has moved.
    progress = tally.progress._replace(
        probed=jnp.where(better & (run.end > End.LIMIT) & (tally.progress.hopped == 0), 0, tally.progress.probed),
        hopped=jnp.where(better, 0, tally.progress.hopped),
        surprises=jnp.where(is_surprise, tally.progress.surprises + 1, tally.progress.surprises),
    )
    return Tally(choose(better, run, best), heights, progress)
