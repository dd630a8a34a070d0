"""What every solver declares and does. docs/solvers.md describes the methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.numerics.arrays import choose
from bbsjax.runtime.blocks import BLOCKS, in_blocks
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import padded_size, snug_size
from bbsjax.solvers.problem import Problem, Solution, unsolved

_BLOCK = 26_000  # values, which fit a core's cache


class Layout(NamedTuple):
    """The shape of the chunks that a kernel takes."""

    size: int  # to which each sample is padded
    rows: int
    block: int = 0  # rows that are searched together, so that all wait for the slowest

    @classmethod
    def of(cls, size: int, values: int, block: int) -> "Layout":
        """From the numbers of values in a chunk and in a block, which has at least one row."""
        rows = max(1, block // size)
        return cls(size, rows * max(1, values // (rows * size)), rows)


class Chunk(NamedTuple):
    data: Observations  # sorted, and padded to the layout by repeating the last row and column
    n: int  # the columns that are not padding
    wanted: Values  # and the rows; on an accelerator, a number that only the device knows
    layout: Layout

    @property
    def weighted(self) -> Observations:
        return self.data.weighted(self.n)


class Solver(ABC):
    """One way to the maximum. ``solvers.choice`` lists them all."""

    name: ClassVar[str]  # the value of solver= that asks for it
    parts: ClassVar[set[str]] = set()  # the optional parts of Observations that it takes into account
    only_with: ClassVar[set[str]] = set()  # if any, the parts of which the data must have one
    may_decline: ClassVar[bool] = False  # it leaves the rows that it is not sure of to the next solver

    @abstractmethod
    def supports(self, problem: Problem) -> bool: ...

    def suits(self, problem: Problem, n: int, many: bool) -> bool:
        """Whether it is of use for one or many samples of this size. A solver that may not decline always is."""
        return True

    def cost(self, problem: Problem, n: int) -> float:
        """The time that quickly compiled code loses on a sample, where the fast path loses 1 on each value."""
        return n

    @abstractmethod
    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """The one that is fastest on a CPU."""

    @abstractmethod
    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        """In pure JAX. A fixed value is one number, or one for each row."""


class FastPath(Solver):
    """A profile solver for many unweighted samples, which proves its answer or declines the row."""

    name, may_decline = "profile", True

    def suits(self, problem: Problem, n: int, many: bool) -> bool:
        return many and 8 <= n <= 1000  # much beyond that, float32 cannot tell neighbouring gaps apart

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """A power of two for the rows would make them collide in the processor's cache."""
        size = snug_size(n, optimised)
        block = max(_BLOCK // size if optimised else 30_000 // size, 64) // 16 * 16 + 8
        return Layout(size, block * (BLOCKS if optimised else 1), block)


class Search(Solver):
    """A solver that iterates until every row of a block is done, and is spared the samples that cannot be fitted."""

    parts: ClassVar[set[str]] = {"weights"}

    def cost(self, problem: Problem, n: int) -> float:
        return 8 * n

    @abstractmethod
    def kernel(self, problem: Problem, rows: int) -> tuple[Callable[[Observations, Any], Solution], Any]:
        """A function of weighted rows and a setting, and this problem's setting. Values a row are columns in both."""

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        return Layout.of(padded_size(n, optimised), 4096, 1)

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        search, setting = self.kernel(problem, chunk.layout.rows)
        needed = np.int32(problem.distinct_values_needed)
        return _searched((chunk.weighted, setting), needed, chunk.wanted, search=search, rows=chunk.layout.block)


@partial(program, older_emitters=True)
def _searched(inputs: Any, needed: jax.Array, wanted: jax.Array, *, search: Callable[..., Solution], rows: int) -> Any:
    def solve(data: Observations, setting: Any) -> Solution:
        data, valid = mask_invalid(data, needed)
        found = search(data, setting)
        return jax.tree.map(lambda column: column[:, 0], choose(valid, found, unsolved(len(found.params))))

    return in_blocks(solve, inputs, wanted, rows)
