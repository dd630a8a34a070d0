"""Samples as GBS2's fast path takes them, with their rough profile and their Newton steps.

Observations run down the first axis, and samples along the last. y is log x in standard units, z = nu y - shift, and
values are log-likelihoods over n less that of the lognormal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import column_log_sum, column_sum, materialise
from bbsjax.numerics.vectorised import log
from bbsjax.solvers.gbs2.fixed import Fixed


class Balance(NamedTuple):
    """The shift that gives the least alpha at one nu."""

    power: jax.Array  # exp(2 nu y), for each observation
    shift: jax.Array
    mean_cosh: jax.Array  # of 2 z, at that shift


class RoughProfile(NamedTuple):
    """The profile at one nu."""

    bound: jax.Array  # it is at most this
    value: jax.Array
    shift: jax.Array


class NewtonPoint(NamedTuple):
    """Where a Newton step has led."""

    nu: jax.Array
    shift: jax.Array
    step_length: jax.Array  # infinite if the value was not concave


class Logs(NamedTuple):
    """The logs of complete samples, one in each column."""

    y: jax.Array  # about its mean, or about a fixed beta
    weights: jax.Array  # or for unweighted samples, whether each place is not padding
    n: jax.Array

    @property
    def is_weighted(self) -> bool:
        return self.weights.dtype != bool

    def rough(self) -> "Logs":
        """The same in float32."""
        return Logs._make(field if field.dtype == bool else field.astype(jnp.float32) for field in self)

    def mean(self, values: jax.Array) -> jax.Array:
        terms = self.weights * values if self.is_weighted else jnp.where(self.weights, values, 0)
        return column_sum(terms) / self.n

    def means(self, *arrays: jax.Array) -> list[jax.Array]:
        return [self.mean(values) for values in arrays]

    def mean_log(self, values: jax.Array) -> jax.Array:
        if self.is_weighted:
            return self.mean(log(values))
        return column_log_sum(jnp.where(self.weights, values, 1.0)) / self.n

    def balance(self, nu: jax.Array) -> Balance:
        power = materialise(jnp.exp(2 * nu * self.y))
        up, down = self.means(power, 1 / power)
        shift, mean_cosh = materialise((jnp.log(up / down) / 4, jnp.sqrt(up * down)))
        return Balance(power, shift, mean_cosh)

    def _tanh(self, nu: jax.Array, power: jax.Array, shift: jax.Array) -> tuple[jax.Array, jax.Array]:
        """tanh(z), and the mean of log(2 cosh z)."""
        ratio = materialise(jnp.exp(2 * shift))
        tanh = materialise((power - ratio) / (power + ratio))
        return tanh, self.mean(jnp.abs(nu * self.y - shift)) - self.mean_log((1 + jnp.abs(tanh)) / 2)

    def rough_profile(self, nu: jax.Array, beta_fixed: bool) -> RoughProfile:
        """The profile at nu, from one pass at the balance. With beta fixed it is exact.

        From the shift that gives the least alpha, moving by atanh(tau) gains mean log(1 - tau tanh(z)) less
        log(1 + alpha_curvature tau^2) / 2. Jensen's inequality bounds that, and one Newton step estimates it.
        """
        power, shift, cosh = self.balance(nu)
        if beta_fixed:
            cosh = cosh * jnp.cosh(2 * shift)
            shift = 0 * nu
        tanh, log_2cosh = self._tanh(nu, power, shift)
        value = jnp.log(nu * jax.lax.rsqrt(2 * cosh - 2)) + log_2cosh
        if beta_fixed:
            return RoughProfile(value, value, shift)
        mean_tanh, tanh_squared = self.means(tanh, tanh * tanh)
        alpha_curvature = (cosh + 1) / (cosh - 1)
        step = -mean_tanh / (alpha_curvature + tanh_squared)
        return RoughProfile(
            bound=value + jnp.log(1 + mean_tanh * mean_tanh / alpha_curvature) / 2,
            value=value - mean_tanh * step / 2,
            shift=shift + step,
        )

    def bound_at(self, nu: jax.Array, alpha: jax.Array) -> tuple[jax.Array, jax.Array]:
        """An upper bound on the value at any shift, and the room: alpha^2 over twice the least mean of cosh(2 z).

        The room is sinh(2 reach), where no peak is beyond that reach of the balance. The mean of log cosh(z) is
        convex in the shift, so up to there it lies below a chord.
        """
        power, shift, cosh = self.balance(nu)
        tanh, log_2cosh = self._tanh(nu, power, shift)
        room = alpha**2 / (2 * cosh)
        reach = jnp.arcsinh(room) / 2
        tau = materialise(jnp.tanh(reach))
        below, above = (self.mean_log(jnp.maximum(1 + side * tau * tanh, 1e-3)) for side in (-1, 1))
        slope = (jnp.log(jnp.cosh(reach)) + jnp.maximum(below, above)) / reach  # of the steeper chord
        gain = slope * jnp.arcsinh(slope * room) / 2 - (jnp.hypot(1, slope * room) - 1) / (2 * room)
        return jnp.log(nu / alpha) + log_2cosh + gain + 0.5 - (cosh - 1) / alpha**2, room

    def newton(self, nu: jax.Array, shift: jax.Array, fixed: Fixed) -> NewtonPoint:
        """One Newton step. It is taken in nu^2, in which the profile is a parabola down to nu = 0."""
        y = self.y
        power = materialise(jnp.exp(2 * (nu * y - shift)))
        tanh, rest = materialise(((power - 1) / (power + 1), (power - 1) / power))
        sinh_squared = (power - 1) * rest / 4
        sinh_2z = (power + 1) * rest / 2
        sech_squared = 1 - tanh * tanh
        # A suffix says that the terms of a mean are multiplied by y, or by its square.
        a, a_y, a_yy, s, s_y = self.means(sinh_squared, sinh_squared * y, sinh_squared * y * y, sinh_2z, sinh_2z * y)
        t, t_y, c, c_y, c_yy = self.means(tanh, tanh * y, sech_squared, sech_squared * y, sech_squared * y * y)

        # The value is log(nu / alpha) - 2 a / alpha^2 + mean log(cosh z), and a free alpha^2 is 4 a. h is the shift.
        unit = fixed["alpha"] ** 2 / 4 if "alpha" in fixed else a
        follows = 0.0 if "alpha" in fixed else 0.5  # the factor of the terms that come from alpha's own movement
        s = s / unit
        s_y = s_y / unit
        f_h = s / 2 - t
        f_nu = 1 / nu - s_y / 2 + t_y
        f_hh = follows * s * s - (2 * a + 1) / unit + c
        f_hnu = 2 * a_y / unit - follows * s * s_y - c_y
        f_nunu = follows * s_y * s_y - (2 * a_yy + 1) / unit + c_yy - 1 / nu**2
        if "beta" in fixed:  # with no slope and a curvature of -1, it stays where it is
            f_h = 0 * nu
            f_hh = 0 * nu - 1
            f_hnu = 0 * nu

        # Eliminate the shift, step in nu^2, and let the shift follow.
        if "nu" in fixed:
            slope = 0 * nu
            curvature = 0 * nu - 1
        else:
            slope = f_nu - f_hnu * f_h / f_hh
            curvature = f_nunu - f_hnu * f_hnu / f_hh - slope / nu
        target = nu * jnp.sqrt(jnp.clip(1 + 2 * slope / (nu * jnp.abs(curvature)), 0.2, 2.0))
        shift_step = -(f_h + f_hnu * (target - nu)) / f_hh
        length = (jnp.abs(target - nu) + jnp.abs(shift_step)) / nu
        return NewtonPoint(target, shift + shift_step, jnp.where((curvature < 0) & (f_hh < 0), length, jnp.inf))
