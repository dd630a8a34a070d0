"""Samples as GBS2's fast path takes them, with their rough profile and their Newton steps.

Observations run down the first axis, and samples along the last. y is log x in standard units, z = nu y - shift, and
values are log-likelihoods over n less that of the lognormal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import column_log_sum, column_sum, materialise
from bbsjax.numerics.vectorised import log


class Logs(NamedTuple):
    y: jax.Array  # about its mean, or about a fixed beta
    weights: jax.Array  # or for unweighted samples, whether each place is not padding
    n: jax.Array

    def rough(self) -> "Logs":
        """In float32."""
        return Logs(*(v if v.dtype == bool else v.astype(jnp.float32) for v in self))

    def means(self, *arrays: jax.Array) -> tuple[jax.Array, ...]:
        weighted = (jnp.where(self.weights, v, 0) if self.weights.dtype == bool else self.weights * v for v in arrays)
        return tuple(column_sum(v) / self.n for v in weighted)

    def mean_log(self, values: jax.Array) -> jax.Array:
        if self.weights.dtype == bool:
            return column_log_sum(jnp.where(self.weights, values, 1.0)) / self.n
        return self.means(log(values))[0]

    def balance(self, nu: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """exp(2 nu y), and the shift that gives the least alpha, with the mean of cosh(2 z) there."""
        power = materialise(jnp.exp(2 * nu * self.y))
        up, down = self.means(power, 1 / power)
        return power, *materialise((jnp.log(up / down) / 4, jnp.sqrt(up * down)))

    def _tanh(self, nu: jax.Array, power: jax.Array, shift: jax.Array) -> tuple[jax.Array, jax.Array]:
        """tanh(z), and the mean of log(2 cosh z)."""
        ratio = materialise(jnp.exp(2 * shift))
        tanh = materialise((power - ratio) / (power + ratio))
        return tanh, self.means(jnp.abs(nu * self.y - shift))[0] - self.mean_log((1 + jnp.abs(tanh)) / 2)

    def rough_profile(self, nu: jax.Array, beta_fixed: bool) -> tuple[jax.Array, jax.Array, jax.Array]:
        """At nu: an upper bound on the profile, a rough value, and a rough shift.

        From the shift that gives the least alpha, moving by atanh(tau) gains mean log(1 - tau tanh(z)) less
        log(1 + alpha_curvature tau^2) / 2. Jensen's inequality bounds that, and one Newton step estimates it.
        """
        power, origin, cosh = self.balance(nu)
        if beta_fixed:
            origin, cosh = 0 * nu, cosh * jnp.cosh(2 * origin)
        tanh, log_2cosh = self._tanh(nu, power, origin)
        value = jnp.log(nu * jax.lax.rsqrt(2 * cosh - 2)) + log_2cosh
        if beta_fixed:
            return value, value, origin
        (mean_tanh, tanh_squared), alpha_curvature = self.means(tanh, tanh * tanh), (cosh + 1) / (cosh - 1)
        step = -mean_tanh / (alpha_curvature + tanh_squared)
        return (
            value + jnp.log(1 + mean_tanh * mean_tanh / alpha_curvature) / 2,
            value - mean_tanh * step / 2,
            origin + step,
        )

    def bound_at(self, nu: jax.Array, alpha: jax.Array) -> tuple[jax.Array, jax.Array]:
        """An upper bound on the value at any shift, and alpha^2 over twice the least mean of cosh(2 z).

        The second is sinh(2 reach), where no peak is beyond that reach of the balance. The mean of log cosh(z) is
        convex in the shift, so up to there it lies below a chord.
        """
        power, origin, cosh = self.balance(nu)
        (tanh, log_2cosh), room = self._tanh(nu, power, origin), alpha**2 / (2 * cosh)
        reach = jnp.arcsinh(room) / 2
        tau = materialise(jnp.tanh(reach))
        ends = (self.mean_log(jnp.maximum(1 + side * tau * tanh, 1e-3)) for side in (-1, 1))
        slope = (jnp.log(jnp.cosh(reach)) + jnp.maximum(*ends)) / reach
        gain = slope * jnp.arcsinh(slope * room) / 2 - (jnp.hypot(1, slope * room) - 1) / (2 * room)
        return jnp.log(nu / alpha) + log_2cosh + gain + 0.5 - (cosh - 1) / alpha**2, room

    def newton(
        self, nu: jax.Array, shift: jax.Array, fixed: dict[str, jax.Array]
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The next nu and shift, and the length of the step. In nu^2 the profile is a parabola down to nu = 0."""
        y = self.y
        power = materialise(jnp.exp(2 * (nu * y - shift)))
        tanh, rest = materialise(((power - 1) / (power + 1), (power - 1) / power))
        sinh_squared, sinh_2z, sech_squared = (power - 1) * rest / 4, (power + 1) * rest / 2, 1 - tanh * tanh
        a, a_y, a_yy, s, s_y = self.means(sinh_squared, sinh_squared * y, sinh_squared * y * y, sinh_2z, sinh_2z * y)
        t, t_y, c, c_y, c_yy = self.means(tanh, tanh * y, sech_squared, sech_squared * y, sech_squared * y * y)

        # The value is log(nu / alpha) - 2 a / alpha^2 + mean log(cosh z), and a free alpha^2 is 4 a. h is the shift.
        unit, follows = (fixed["alpha"] ** 2 / 4, 0.0) if "alpha" in fixed else (a, 0.5)
        s, s_y = s / unit, s_y / unit
        f_h, f_nu = s / 2 - t, 1 / nu - s_y / 2 + t_y
        f_hh, f_hnu = follows * s * s - (2 * a + 1) / unit + c, 2 * a_y / unit - follows * s * s_y - c_y
        f_nunu = follows * s_y * s_y - (2 * a_yy + 1) / unit + c_yy - 1 / nu**2
        if "beta" in fixed:
            f_h, f_hh, f_hnu = 0 * nu, 0 * nu - 1, 0 * nu
        slope, curvature = f_nu - f_hnu * f_h / f_hh, f_nunu - f_hnu * f_hnu / f_hh
        slope, curvature = (0 * nu, 0 * nu - 1) if "nu" in fixed else (slope, curvature - slope / nu)
        target = nu * jnp.sqrt(jnp.clip(1 + 2 * slope / (nu * jnp.abs(curvature)), 0.2, 2.0))
        shift_step = -(f_h + f_hnu * (target - nu)) / f_hh
        length = (jnp.abs(target - nu) + jnp.abs(shift_step)) / nu
        return target, shift + shift_step, jnp.where((curvature < 0) & (f_hh < 0), length, jnp.inf)
