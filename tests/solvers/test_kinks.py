import jax
import numpy as np
from numpy.testing import assert_allclose

from bbsjax.data.observations import Observations
from bbsjax.solvers.newton.kinks import Smoothed
from tests.reference.users_models import SkewLogLaplace


def test_smoothing_rounds_off_the_corner_and_changes_nothing_outside_its_band():
    """The slopes at the mode are 2 and -4, so there the smoothing costs 3 times half the band."""
    law, x, band = SkewLogLaplace(1.0, 3.0, 3.0), np.array([0.5, 0.99, 1.0, 1.01, 2.0]), 1e-3
    with jax.enable_x64(True):
        terms = jax.jit(Observations.terms)(Observations(x, np.ones(5)), Smoothed(law, band))
    assert_allclose(np.asarray(terms) - law.logpdf(x), [0, 0, -1.5 * band, 0, 0], atol=1e-12, rtol=1e-2)
