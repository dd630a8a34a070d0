"""The options with which XLA compiles for a CPU. They are not a stable part of it, and they affect only speed."""

from contextlib import suppress
from functools import cache
from typing import Any

import jax
import jaxlib
import numpy as np

Options = dict[str, Any]  # by XLA's names for them


def cpu_options(optimised: bool, older_emitters: bool, huge: bool) -> Options:
    """The options for quick or for optimised code. Levels above 1 take longer to compile, and are no faster."""
    options: Options = {
        "xla_backend_optimization_level": int(optimised),
        "xla_cpu_parallel_codegen_split_count": 1,
    }
    left_out = ["cse_barrier_expander"]  # which would drop the barriers of arrays.materialise, and so repeat their code
    if not huge:
        left_out.append("cpu-parallel-task-assigner")
        options["xla_cpu_multi_thread_eigen"] = False
    if optimised:
        options["xla_cpu_prefer_vector_width"] = 512  # bits, where the processor has them
    if jaxlib.__version__.startswith("0.10.") and (older_emitters or not optimised):  # later versions lack them
        options["xla_cpu_use_fusion_emitters"] = False
    options["xla_disable_hlo_passes"] = ",".join(left_out)
    options["xla_cpu_scheduler_type"] = "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"
    return options


def compile_with(lowered: jax.stages.Lowered, options: Options | None) -> jax.stages.Compiled:
    """Compiled with all these options, or else with those that XLA accepts, or else with none."""
    if options:
        with suppress(Exception):
            return lowered.compile(options)
        accepted = {name: value for name, value in options.items() if _is_accepted(name, value)}
        if accepted != options:
            with suppress(Exception):
                return lowered.compile(accepted)
    return lowered.compile()


@cache
def _is_accepted(name: str, value: Any) -> bool:
    """Whether a trivial program compiles with this option alone."""
    try:
        jax.jit(lambda x: -x).lower(np.float32(0)).compile({name: value})
    except Exception:
        return False
    return True
