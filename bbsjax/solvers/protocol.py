"""What every solver declares and does. docs/solvers.md describes the methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.numerics.arrays import choose, unfolded
from bbsjax.runtime.blocks import BLOCKS, in_blocks
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import divide_up, padded_size, power_of_two, snug_size
from bbsjax.solvers.problem import Problem, Solution, unsolved

# The fast paths' sample sizes. Much beyond the largest, float32 cannot tell neighbouring gaps apart.
_FAST_SMALLEST = 8
_FAST_LARGEST = 1000

# The fast paths' blocks.
_BLOCK = 26_000  # values, which fit a core's cache
_QUICK_BLOCK = 30_000  # values, for quickly compiled code
_CALLERS_BLOCK = 13_200  # values. A caller's XLA would split a larger one's loops over the cores, at a loss.
_LEAST_BLOCK_ROWS = 64
_ROW_STEP = 16  # a block's rows are half a step off a multiple of this: at a power of two they collide in the cache

# The wide layout, in numbers of values.
WIDE_CHUNK = 2**21  # the most in a chunk
_LEAST_ROW = 64  # a shorter row counts as this many
_SPARSE = 8  # a chunk of the rows that another solver has declined is this many times smaller

SEARCH_CHUNK = 4096  # values
_SEARCH_COST = 8  # for each value, where a fast path's is 1


class Layout(NamedTuple):
    """The shape of the chunks that a kernel takes."""

    size: int  # to which each sample is padded
    rows: int
    block: int = 0  # rows that are searched together, so that all wait for the slowest

    @classmethod
    def of(cls, size: int, values: int, block: int) -> "Layout":
        """The layout with about so many values in a chunk and in a block, which has at least one row."""
        block_rows = max(1, block // size)
        blocks = max(1, values // (block_rows * size))
        return cls(size, block_rows * blocks, block_rows)

    @classmethod
    def wide(cls, size: int, count: int, cost: int = 1) -> "Layout":
        """One block, with as many of these rows as an accelerator can hold if each value counts ``cost`` times."""
        most = max(1, WIDE_CHUNK // (cost * max(size, _LEAST_ROW)))
        rows = min(count, power_of_two(most + 1, least=1) // 2)
        return cls(size, rows, rows)

    def for_exactly(self, n: int, count: int) -> "Layout":
        """The like of it for so many samples of size n, in a caller's program, which needs no padding."""
        block = min(self.block or self.rows, count, max(1, _CALLERS_BLOCK // n))
        blocks = min(self.rows // (self.block or self.rows), divide_up(count, block))
        return Layout(n, max(blocks, 1) * block, block)


class Chunk(NamedTuple):
    """The samples that a kernel takes in one call."""

    data: Observations  # sorted, and padded to the layout by repeating the last row and column
    n: int  # the columns that are not padding
    wanted: Values  # and the rows, which may be a traced number
    layout: Layout

    @property
    def weighted(self) -> Observations:
        """The data with a weight of 0 for the columns that are padding."""
        return unfolded(self.data.weighted(self.n))


class Solver(ABC):
    """One way to the maximum. ``solvers.choice`` lists them all."""

    name: ClassVar[str]  # the value of solver= that asks for it
    parts: ClassVar[set[str]] = set()  # the optional parts of Observations that it takes into account
    may_decline: ClassVar[bool] = False  # it leaves the rows that it is not sure of to the next solver

    @abstractmethod
    def supports(self, problem: Problem) -> bool:
        """Whether it can fit this model, with this penalty and these fixed parameters."""

    def suits(self, problem: Problem, n: int, many: bool) -> bool:
        """Whether it is of use for one or many samples of this size. A solver that may not decline always is."""
        return True

    def cost(self, problem: Problem, n: int) -> float:
        """The time that quickly compiled code loses on a sample, where the fast path loses 1 on each value."""
        return n

    @abstractmethod
    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """The layout that is fastest on a CPU."""

    def wide_layout(self, problem: Problem, size: int, count: int, sparse: bool) -> Layout:
        """The layout on an accelerator, for so many samples. They are ``sparse`` if few are likely to be wanted."""
        return Layout.wide(size, count, _SPARSE if sparse else 1)

    @abstractmethod
    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        """Fit the chunk's samples, in pure JAX. A fixed value is one number, or one for each row."""


class FastPath(Solver):
    """A profile solver for many unweighted samples, which proves its answer or declines the row."""

    name = "profile"
    may_decline = True

    def suits(self, problem: Problem, n: int, many: bool) -> bool:
        return many and _FAST_SMALLEST <= n <= _FAST_LARGEST

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        size = snug_size(n, optimised)
        values = _BLOCK if optimised else _QUICK_BLOCK
        rows = max(values // size, _LEAST_BLOCK_ROWS)
        block = rows - rows % _ROW_STEP + _ROW_STEP // 2
        return Layout(size, block * (BLOCKS if optimised else 1), block)


class Search(Solver):
    """A solver that iterates until every row of a block is done, and is spared the samples that cannot be fitted."""

    parts: ClassVar[set[str]] = {"weights"}

    def cost(self, problem: Problem, n: int) -> float:
        return _SEARCH_COST * n

    @abstractmethod
    def kernel(self, problem: Problem, rows: int) -> tuple[Callable[[Observations, Any], Solution], object]:
        """A function of weighted rows and a setting, and this problem's setting. Values a row are columns in both."""

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        return Layout.of(padded_size(n, optimised), SEARCH_CHUNK, block=1)

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        search, setting = self.kernel(problem, chunk.layout.rows)
        needed = np.int32(problem.distinct_values_needed)
        return _searched((chunk.weighted, setting), needed, chunk.wanted, search=search, rows=chunk.layout.block)


@partial(program, older_emitters=True)
def _searched(
    inputs: tuple[Observations, object],
    needed: jax.Array,
    wanted: jax.Array,
    *,
    search: Callable[..., Solution],
    rows: int,
) -> Solution:
    """The search on a chunk, in blocks of so many rows. A sample that cannot be fitted is left unsolved."""

    def solve(data: Observations, setting: object) -> Solution:
        data, valid = mask_invalid(data, needed)
        found = search(data, setting)
        columns = choose(valid, found, unsolved(len(found.params)))
        return jax.tree.map(lambda column: column[:, 0], columns)

    return in_blocks(solve, inputs, wanted, rows)
