"""The gradient of a log-likelihood or of a penalty in the free parameters, for a whole batch."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.likelihood.frame import frame_at
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, unchecked
from bbsjax.solvers.problem import Problem


def natural_slopes(
    batch: Batch, problem: Problem, params: np.ndarray, wanted: np.ndarray, of: Literal["likelihood", "penalty"]
) -> np.ndarray:
    """At parameters of shape (parameters, samples). The result has the shape (samples, free parameters)."""
    free = np.isin(problem.spec.names, problem.free)
    law = unchecked(problem.model, *params)
    return map_rows(_slopes, [law], batch, wanted, problem.penalty, free, shape=(len(free),), of=of)[:, free]


def _slopes(laws: Distribution, data: Observations, penalty: Penalty, free: jax.Array, *, of: str) -> jax.Array:
    """They are taken in the frame, where no unit can make them overflow."""

    def one(law: Distribution, data: Observations) -> jax.Array:
        frame = frame_at(law, data, penalty, free)
        function = frame.penalty if of == "penalty" else partial(frame.total, penalised=False)
        return frame.natural_slopes(jnp.where(free, jax.jacfwd(function)(frame.theta), 0.0))

    return jax.vmap(one)(laws, data)
