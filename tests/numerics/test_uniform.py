import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bbsjax as bj
from bbsjax.numerics.uniform import fold_in, open_uniform
from bbsjax.runtime.precision import float64


@pytest.mark.parametrize("seed", [0, 12345, 2**62 + 7])
def test_the_draws_and_keys_are_those_of_jax(seed):
    with float64():
        key = jax.random.key(seed)
        assert np.array_equal(open_uniform(key, (7, 33), jnp.float64), jax.random.uniform(key, (7, 33)) + 2.0**-53)
    numbers = [0, 1, 2**32 - 1]
    ours = fold_in(tuple(np.asarray(jax.random.key_data(key))[:, None]), np.array(numbers))
    assert np.array_equal(np.transpose(ours), [jax.random.key_data(jax.random.fold_in(key, i)) for i in numbers])


def test_a_key_of_another_generator_serves_as_a_seed():
    first, again, other = (bj.BS(0.5, 1).sample(5, jax.random.key(seed, impl="rbg")) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.any(first == other)
