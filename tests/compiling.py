"""For tests of what a function computes, and not of the machine code that a user's own ``jax.jit`` would give."""

from functools import partial

import jax

from bbsjax.runtime.compiler import cpu_options

quick_jit = partial(jax.jit, compiler_options=cpu_options(optimised=False, older_emitters=True, huge=False))
