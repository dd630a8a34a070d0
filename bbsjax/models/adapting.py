"""A user's method as the package runs it: with our incomplete gamma and beta functions, and with derivatives."""

import functools
from collections.abc import Callable

import jax

from bbsjax.models.base import Distribution
from bbsjax.models.differences import Kernel, with_derivatives
from bbsjax.models.tracing import SAMPLE, abstract_law
from bbsjax.numerics.rewriting.incomplete import has_incomplete_functions, with_own_incomplete_functions
from bbsjax.runtime.editions import editions_being_traced


def adapted(written: Callable[..., jax.Array], may_difference: bool) -> Kernel:
    """The method, which is run exactly as it was written unless it needs either."""

    @functools.wraps(written)
    def method(law: Distribution, *arguments: object, **options: object) -> jax.Array:
        as_written = functools.partial(written, law, *arguments, **options)
        return with_own_incomplete_functions(as_written)() if _is_incomplete(written, law) else as_written()

    return with_derivatives(method) if may_difference else method


def followed_by(method: Callable[..., jax.Array], then: Callable[[jax.Array], jax.Array]) -> Kernel:
    """A function of an adapted CDF. Our functions give its log, and that of 1 less it, far into the tails."""

    def both(law: Distribution, x: jax.Array) -> jax.Array:
        return then(method(law, x))

    return lambda law, x: (with_own_incomplete_functions(both) if _is_incomplete(method, law) else both)(law, x)


def _is_incomplete(method: Kernel, law: Distribution) -> bool:
    model: type = type(law)
    return not model.__module__.startswith("bbsjax.") and _uses_them(method, model, editions_being_traced())


@functools.lru_cache(maxsize=1024)
def _uses_them(method: Kernel, model: type[Distribution], editions: tuple[int, ...] | None) -> bool:
    """An edit can change the answer, so the editions are part of the key."""
    return has_incomplete_functions(method, abstract_law(model), SAMPLE)
