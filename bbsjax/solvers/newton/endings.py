"""One turn of a run, and whether that ends it: at a maximum, at a limit, in failure, or because it cannot win."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import choose, materialise
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.derivatives import Quadratic
from bbsjax.solvers.newton.kinks import FINEST_BAND
from bbsjax.solvers.newton.probes import after_settling
from bbsjax.solvers.newton.run import SHORT, Run, Start, Trial, any_of, largest, narrowed, restarted, stepped, sum_of

# Decrements are for each observation, up to _LARGE of them.
_LARGE = 1000
_AT_MAXIMUM = 1e-8  # from here one more step, which needs no check, leaves little more than rounding error
_AT_LIMIT = 1e-7  # further out, many densities lose their digits
# How far behind the best, for each observation, runs that went on to win have been seen to be.
_FAR_BEHIND = 300.0  # over the cube of the run's age
_OUT_OF_REACH = 0.5  # over its age, once its own decrement is allowed for
_DEEPEST_VALLEY = 0.2  # for a probe
_MOST_STEPS = 200
_DWINDLED = 0.5  # a whole sample's decrement. On a spike, each step gains at least one observation's unit.
_FURTHEST = 30.0  # a coordinate, beyond which a run that may be dropped is taken to be climbing a spike
_OVERFLOWING = 150.0  # a coordinate, beyond which a parameter's powers leave the range of a float


class End(IntEnum):
    """From LIMIT on, the run has reached a local supremum."""

    RUNNING = 0
    DROPPED = 1  # it was hopeless, or had joined the best run so far
    FAILED = 2
    STALLED = 3  # it failed at an ordinary place, such as an undeclared kink, or on a ridge, and not on a spike
    LIMIT = 4
    NEEDLE = 5  # a maximum far narrower than the sample can resolve, as when a mixture's part sits on two close values
    MAXIMUM = 6


class Outcome(NamedTuple):
    end: jax.Array
    value: jax.Array  # at a limit, the supremum
    beyond: jax.Array  # the part of it that lies beyond z
    z: jax.Array
    heading: jax.Array  # at a limit, the direction in which it lies


class Setting(NamedTuple):
    """What a run knows of its sample."""

    n: jax.Array
    reach: jax.Array  # a width in each coordinate
    edges: jax.Array  # the kink's coordinate at the least and the greatest value, if those are its kinks
    best: Outcome  # of the runs in earlier rounds
    droppable: jax.Array
    is_simple: jax.Array  # whether nothing so far suggests a second maximum, so that a run need only show its way

    @property
    def size(self) -> jax.Array:
        """By which a tolerance for each observation is multiplied."""
        return jnp.minimum(self.n, _LARGE)


class Verdict(NamedTuple):
    """What a run has come to, before it is compared with the others."""

    maximum: jax.Array
    limit: jax.Array
    moving: jax.Array
    idle: jax.Array  # it has nothing more to show


def tolerance(n: jax.Array) -> jax.Array:
    """Values closer than this cannot be told apart, since a limit's is known no better."""
    return _AT_LIMIT * jnp.minimum(n, _LARGE) + 1e-13 * n


def advance(axes: Axes, run: Run, local: Quadratic, setting: Setting) -> tuple[Run, Outcome]:
    """One turn, given the objective at the end of the run's step."""
    has_kinks = bool(axes.kinked.any())
    trial = Trial.of(run, local, setting.n)
    run = stepped(run, trial, setting.n, has_kinks)
    heading = heading_of(axes, run)
    probing = run.is_probing
    verdict = Verdict(
        maximum=is_at_maximum(trial, setting) & ~probing,
        limit=is_at_limit(run, trial, heading, setting) & ~probing,
        moving=is_moving(run, trial),
        idle=jnp.zeros_like(probing),
    )
    if has_kinks:
        run, verdict = materialise(_with_kinks(axes, run, trial, verdict, setting))

    run, settled, falls_short = after_settling(
        run, trial, setting.n, jnp.where(setting.droppable, setting.best.value, -jnp.inf)
    )
    verdict = verdict._replace(moving=verdict.moving | settled, idle=verdict.idle | falls_short)

    joined = joins_best(run, local, setting, has_kinks) | (setting.is_simple & is_homing(run, setting))
    if has_kinks:
        joined |= is_on_lower_peak(axes, run, setting)
    joined &= trial.rose & trial.direction.concave & ~probing
    dropped = verdict.idle | (setting.droppable & (joined | is_hopeless(run, setting)))
    end = materialise(_end_of(axes, run, local, verdict, dropped, setting))
    return run, _outcome(run, trial, end, heading)


def is_at_maximum(trial: Trial, setting: Setting) -> jax.Array:
    found = trial.direction
    is_level = found.decrement < _AT_MAXIMUM * setting.size + trial.noise
    return trial.rose & found.concave & is_level & (largest(found.step) < SHORT)


def heading_of(axes: Axes, run: Run) -> jax.Array:
    """Newton's step in the coordinates that are steadily moving outwards, and 0 in the others.

    A predictor may head along several of its columns at once, so all of those count as soon as one does.
    """
    outward = (run.steady >= 3) & (run.z * run.newton > 0)
    for predictor in axes.map.predictors:
        own = axes.of(predictor.parameter)
        outward |= own & any_of(outward & own) & (jnp.abs(run.newton) > SHORT)
    return jnp.where(outward, run.newton, 0.0)


def is_at_limit(run: Run, trial: Trial, heading: jax.Array, setting: Setting) -> jax.Array:
    """Where rounding error stops a run on its way to a limit, what is left may be a little more."""
    enough = _AT_LIMIT * setting.size * jnp.where(trial.rose, 1, 20)
    return (largest(heading) > 0) & (run.decrement < enough)


def is_moving(run: Run, trial: Trial) -> jax.Array:
    """Whether its next step could gain more than rounding error, or is still seeking a finite objective."""
    return jnp.where(run.value > -jnp.inf, run.slope > trial.noise / 100, largest(run.step) > SHORT)


def _with_kinks(axes: Axes, run: Run, trial: Trial, verdict: Verdict, setting: Setting) -> tuple[Run, Verdict]:
    """A run ends only with the finest band, and narrows any other once it has settled."""
    # Within a narrow band the curvature is huge, so a small decrement does not show that the kink should stay.
    is_level = largest(jnp.where(axes.kinked, trial.local.gradient * setting.reach, 0.0)) < 1e-5 * setting.n
    is_coarse = run.band > FINEST_BAND
    is_near = trial.direction.decrement < setting.size * jnp.maximum(1e-3 * run.band, _AT_LIMIT)
    narrows = (
        is_coarse & ((trial.rose & is_level & is_near) | ~verdict.moving) & (run.value > -jnp.inf) & ~run.is_probing
    )

    maximum = verdict.maximum & is_level & ~is_coarse
    # With its kink pinned, a run shows only a limit, or that the best so far can be beaten.
    idle = maximum & (run.band == 0) & (run.value <= setting.best.value)
    verdict = Verdict(
        maximum=maximum & ~idle,
        limit=verdict.limit & (is_level | ~trial.rose) & ~is_coarse,
        moving=verdict.moving | narrows | (trial.rose & ~is_level),
        idle=idle,
    )
    if axes.kink is None:
        return choose(narrows, narrowed(run), run), verdict

    # A side that grows ever steeper would hold the kink a band away from the last value, and overflow there.
    kink = slice(axes.kink, axes.kink + 1)
    bands_past = (run.z[kink] - setting.edges) * np.array([[-1], [1]]) / (run.band * setting.reach[kink])
    is_stuck = trial.rose & ~is_level & ~run.is_probing & (largest(run.steady) >= 4)
    at_edge = (bands_past > 0) & (bands_past < 2) & is_stuck
    pins = any_of(at_edge)
    edge = jnp.where(at_edge[:1], setting.edges[:1], setting.edges[1:])
    pinned = restarted(run, Start(jnp.where(axes.kinked, edge, run.z), run.held, 0 * run.band))
    run = choose(pins, pinned, choose(narrows, narrowed(run), run))
    return run, verdict._replace(limit=verdict.limit & ~pins, moving=verdict.moving | pins)


def joins_best(run: Run, local: Quadratic, setting: Setting, has_kinks: bool) -> jax.Array:
    """Whether its next step ends within a standard error or so of the best maximum, or it is near the same limit."""
    best = setting.best
    miss = materialise(run.z + run.newton - best.z)
    distance = -sum_of(miss * sum_of(local.hessian * miss[:, None])[0])
    # Kinks can part maxima that are far closer than that, which shows once the band is narrow.
    near = jnp.clip(3 * run.band, 1e-3, 0.3) if has_kinks else 1 + run.decrement / 10
    same_maximum = (distance < near) & (largest(miss) < 0.5) & (run.value <= best.value)
    same_limit = (run.decrement < 0.03) & (jnp.abs(run.value + run.decrement - best.value) < 0.1 * run.decrement)
    return jnp.where(best.end == End.LIMIT, same_limit, same_maximum)


def is_on_lower_peak(axes: Axes, run: Run, setting: Setting) -> jax.Array:
    """Whether it is near a top that is below the best by more than the smoothing of the kinks could explain."""
    smoothed = axes.kinked.sum() + setting.n * run.band  # about this many terms
    most = run.value + 1.5 * run.decrement + smoothed * run.band
    return (run.decrement < 2) & (most < setting.best.value) & (run.value > -jnp.inf)


def is_hopeless(run: Run, setting: Setting) -> jax.Array:
    """Whether it is further behind than runs of its age have been seen to make up."""
    behind = (setting.best.value - run.value) / setting.n
    out_of_reach = behind - run.decrement / setting.n  # even if it gains twice what its quadratic promises
    as_run = ((run.age >= 2) & (out_of_reach > _OUT_OF_REACH / run.age)) | (
        (run.age >= 3) & (behind > _FAR_BEHIND / run.age**3)
    )
    deepest_valley = _DEEPEST_VALLEY + 2 / setting.n
    as_probe = jnp.where(run.age > 12, behind, out_of_reach) > deepest_valley
    return (run.value > -jnp.inf) & jnp.where(run.is_probing, as_probe, as_run)


def is_homing(run: Run, setting: Setting) -> jax.Array:
    """Whether its next step takes it much nearer to the best maximum."""
    away = (run.z - setting.best.z) / setting.reach
    nearer = sum_of((away + run.step / setting.reach) ** 2) < 0.8**2 * sum_of(away**2)
    return nearer & (run.value < setting.best.value) & (setting.best.end == End.MAXIMUM)


def _end_of(
    axes: Axes, run: Run, local: Quadratic, verdict: Verdict, dropped: jax.Array, setting: Setting
) -> jax.Array:
    distance = largest(run.z)
    furthest = jnp.where(setting.droppable, _FURTHEST, _OVERFLOWING)
    gives_up = ~verdict.moving | (run.age >= _MOST_STEPS) | (distance > furthest)
    # Is every standard error at least a width over 3n?
    curvature = largest(jnp.where(axes.kinked, 0.0, jnp.minimum(local.diagonal, 0) * setting.reach**2))
    is_blunt = curvature < 10 * setting.n * jnp.maximum(setting.n, 10)
    peak = End.MAXIMUM if axes.kinked.any() else jnp.where(is_blunt, End.MAXIMUM, End.NEEDLE)
    # A spike's gains never dwindle. They do on a ridge that bends or levels off too slowly to be followed to its end.
    is_on_ridge = verdict.moving & (run.decrement < _DWINDLED)
    failure = jnp.where((is_blunt & (distance < _FURTHEST / 3)) | is_on_ridge, End.STALLED, End.FAILED)
    end = jnp.where(dropped, End.DROPPED, End.RUNNING)
    end = jnp.where(gives_up & ~verdict.idle, failure, end)
    end = jnp.where(verdict.limit, End.LIMIT, end)
    return jnp.where(verdict.maximum, peak, end).astype(float)


def _outcome(run: Run, trial: Trial, end: jax.Array, heading: jax.Array) -> Outcome:
    """The last step to a maximum is taken. Towards a limit the objective is L - c exp(-k z), where the decrement is
    all that is left to gain.
    """
    at_maximum = end > End.LIMIT
    at_limit = end == End.LIMIT
    beyond = jnp.where(at_limit, run.decrement, 0.0)
    value = run.value + jnp.where(at_maximum, trial.direction.decrement / 2, beyond)
    z = jnp.where(at_maximum, run.z + trial.direction.step, run.z)
    return Outcome(end, value, beyond, z, jnp.where(at_limit, heading, 0.0))
