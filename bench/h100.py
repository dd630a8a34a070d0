"""What our programs would ask of an H100, found without one: kernel launches, waits for the host, and memory.

XLA's CUDA plugin compiles for a card from its description. For jaxlib's version V, install the plugin with
``pip install --no-deps jax-cuda13-pjrt==V jax-cuda13-plugin==V``. A count is not a time.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.extend.core import jaxprs_in_params

import bbsjax as bj
from bbsjax.batching.traced import solve_chunk
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.options import problem_for
from bbsjax.runtime.devices import Target, tracing_for
from bbsjax.solvers.choice import choose_solvers
from bench.measure import draw, show

SAMPLES, N = 32_768, 50

# NVIDIA's figures for the H100 80GB HBM3, under XLA's names for them.
_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
}
_KERNELS = {"fusion", "custom-call", "sort", "copy"}
_INSTRUCTION = re.compile(r" = .*? ([a-z][a-z-]*)\(")


class Case(NamedTuple):
    function: Callable[[Any], Any]
    x: np.ndarray
    most_launches: float = np.inf
    most_waits: float = np.inf
    most_megabytes: float = np.inf
    runs: bool = True  # whether its waits are counted


def _fast_path(x: jax.Array) -> Any:
    """The first solver of the default fit, with the sort before it."""
    problem = problem_for({})
    solver = choose_solvers(problem, frozenset(), N, many=True)[0]
    layout = solver.wide_layout(problem, N, len(x), sparse=False)
    with tracing_for(Target.WIDE):
        return solve_chunk(solver, layout, Observations(x), problem, np.arange(len(x)), np.int64(len(x)))


def cases() -> dict[str, Case]:
    """Each limit lies a little above today's count, so that growth fails the check."""
    x = draw(SAMPLES, N, -1.0)
    weibull = np.random.default_rng(0).weibull(2, (SAMPLES, N))
    return {
        "The fast path": Case(_fast_path, x, 88, 0, 190),
        "The default fit": Case(bj.estimate, x, 220, 270, 190),
        "A Weibull fit": Case(lambda x: bj.estimate(x, "weibull"), weibull, 138, 13, 125),
        "One sample of a million": Case(bj.estimate, draw(1, 10**6, -1.0)[0], 170, most_megabytes=260, runs=False),
    }


def compiled_for_h100(function: Callable[[Any], Any], x: np.ndarray) -> jax.stages.Compiled:
    figures = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    description = (
        f"gpu_device_info {{ {figures} cuda_compute_capability {{ major: 9 }} }} "
        'platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 } device_description_str: "NVIDIA H100 80GB HBM3"'
    )
    (card,) = topologies.get_topology_desc("h100", "cuda", target_config=description, topology="1x1x1").devices
    like = jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=jax.sharding.make_single_device_sharding(card))
    return jax.jit(function).trace(like).lower(lowering_platforms=("cuda",)).compile()


def launches(text: str) -> int:
    """In a compiled program's text. A loop of unknown length counts once, and a conditional as its longest branch."""
    computations: dict[str, list[str]] = {}
    for block in text.split("\n\n"):
        header, *lines = block.strip().splitlines() or [""]
        if header.endswith("{"):
            computations["ENTRY" if header.startswith("ENTRY") else header.split()[0].lstrip("%")] = lines

    def called(line: str, role: str) -> list[int]:
        names = re.search(rf"{role}=(\{{[^}}]*|[^\s,]+)", line)
        return [count(name) for name in re.findall(r"[\w.-]+", names[1])] if names else []

    def count(name: str) -> int:
        total = 0
        for line in computations[name]:
            found = _INSTRUCTION.search(line)
            operation = found[1] if found else None
            if operation == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                (body,) = called(line, "body")
                total += int(known[1]) * body if known else body + sum(called(line, "condition"))
            elif operation == "conditional":
                total += max(called(line, "branch_computations"))
            elif operation == "call":
                total += sum(called(line, "to_apply"))
            elif operation in _KERNELS:
                total += 1
        return total

    return count("ENTRY")


def waits(function: Callable[[Any], Any], x: np.ndarray) -> int:
    """How often the host must read a value to steer the wide layout on these data. It runs that layout on the CPU.

    That is once for each conditional, and once for each test of whether a loop of unknown length goes on.
    """
    count = 0

    def run(trace: Any, arguments: list[Any]) -> list[Any]:
        nonlocal count
        jaxpr = trace.jaxpr
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*trace.consts, *arguments], strict=True))

        def read(variable: Any) -> Any:
            return variable.val if hasattr(variable, "val") else values[variable]

        for step in jaxpr.eqns:
            inputs = list(map(read, step.invars))
            name, params = step.primitive.name, step.params
            if not _steers(step):
                found = step.primitive.bind(*inputs, **step.primitive.get_bind_params(params))
                found = found if step.primitive.multiple_results else [found]
            elif name == "cond" and params.get("branches_platforms"):
                found = run(params["branches"][-1], inputs[1:])  # the default, which is for accelerators
            elif name == "cond":
                count += 1
                found = run(params["branches"][int(inputs[0])], inputs[1:])
            elif name == "while":
                for_test, for_body = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
                found = inputs[for_body:]
                count += 1
                while run(params["cond_jaxpr"], inputs[:for_test] + found)[0]:
                    found = run(params["body_jaxpr"], inputs[for_test:for_body] + found)
                    count += 1
            elif name == "scan":
                raise NotImplementedError("the waits within a loop of known length are not counted")
            else:
                found = run(params.get("jaxpr") or params.get("call_jaxpr") or params["call"], inputs)
            values.update(zip(step.outvars, found, strict=True))
        return list(map(read, jaxpr.outvars))

    run(jax.make_jaxpr(function)(x), [x])
    return count


def _steers(step: Any) -> bool:
    """Whether this step of a trace is, or holds, a conditional or a loop of unknown length."""
    inner = (part for jaxpr in jaxprs_in_params(step.params) for part in jaxpr.eqns)
    return step.primitive.name in ("cond", "while") or any(map(_steers, inner))


def report() -> bool:
    """Print the counts, and say whether all are within their limits."""
    rows = []
    within = True
    with jax.enable_x64(True):
        for name, case in cases().items():
            compiled = compiled_for_h100(case.function, case.x)
            memory: Any = compiled.memory_analysis()
            megabytes = (memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes) / 1e6
            counts = launches(compiled.as_text() or ""), waits(case.function, case.x) if case.runs else None, megabytes
            rows.append([name])
            for count, most in zip(counts, case[2:5], strict=True):
                is_over = count is not None and count > most
                within &= not is_over
                rows[-1].append("" if count is None else f"{count:,.0f}" + (f", over {most}" if is_over else ""))
    title = f"Compiled for an H100, with {SAMPLES:,} samples of {N}. Nothing here has run on one."
    show(title, ["", "launches", "waits for the host", "MB"], rows)
    return within
