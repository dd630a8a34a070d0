"""The paper's simulations, as cells.

A folder knows a cell by its procedures' names and options, so renaming one here is a change to that format.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from bbsjax.data.arguments import SampleData
from bbsjax.inference.corrections.better_bootstrap import better_bootstrap
from bbsjax.inference.fitting.fit import fit
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.all_tests import procedures_named
from bbsjax.inference.hypothesis_tests.nonnested import nonnested_test
from bbsjax.inference.hypothesis_tests.nulls import nested_fits_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import run_tests
from bbsjax.models.bbs import BBS
from bbsjax.models.bs import Family
from bbsjax.models.gbs2 import GBS2
from bbsjax.numerics.keys import Seed
from bbsjax.simulation.arguments import Procedures
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.grid import seed_for

BFGS_REPLICATIONS = 192  # at most, since that solver is far slower
STRENGTHS = [step / 10 for step in range(1, 22)]
NULLS = ({"alpha": 0.5}, {"beta": 1.0}, {"gamma": 0.0})
RIVALS = (BBS(0.2, 1, -1), GBS2(5, 1, 5))
_SIZES = (30, 50, 100, 150)

# What varies from table to table
_ESTIMATOR_OF_TABLE = {1: "jp", 2: "p", 3: "bboot"}
_NULL_OF_ASYMPTOTIC_TABLE = dict(zip((4, 5, 6), NULLS, strict=True))
_NULL_OF_BOOTSTRAP_TABLE = dict(zip((7, 8, 9), NULLS, strict=True))
_SIGNED_LR_TABLE = 10
_LAW_OF_NONNESTED_TABLE = dict(zip((11, 12), RIVALS, strict=True))

# Each is a test and its method.
_ASYMPTOTIC_TESTS = [("lr", "asymptotic"), ("score", "asymptotic"), ("wald", "asymptotic")]
_BOOTSTRAP_TESTS = [("lr", "bootstrap"), ("lr", "bartlett"), ("score", "bootstrap")]
_SIGNED_TESTS = [("signed_lr", method) for method in ("asymptotic", "fraser", "severini", "bootstrap")]


def paper_tests(
    x: SampleData, *, null: Mapping[str, float], wanted: Sequence[tuple[str, str]], n_resamples: int, seed: Seed
) -> dict[str, object]:
    """Just these tests, on one set of resamples and with the paper's information, and the fits that they rest on."""
    fits = nested_fits_for(x, null, {"information": "published"})
    results = run_tests(fits, procedures_named(wanted), "less", max(n_resamples, 1), seed)
    return {"full": FitResult(fits.full), "restricted": FitResult(fits.restricted), **results}


class Design(NamedTuple):
    """The size and seed of a reproduction, from which all its cells follow."""

    replications: int
    resamples: int
    seed: int

    def cells(self, part: str) -> list[Cell]:
        """The simulations behind "table1", "figure4" and so on. Most figures have none."""
        if part.startswith("table"):
            return self._table(int(part.removeprefix("table")))
        if part == "figure4":
            return self._nonconvergence(gammas=[step / 2 for step in range(-4, 5)], sizes=[50], bfgs_every=1)
        if part == "figure5":
            return self._nonconvergence(gammas=[1.0], sizes=range(30, 301, 15), bfgs_every=3)
        if part in ("figure6", "figure7"):
            run = {f"phi={strength:.1f}": partial(fit, strength=strength) for strength in STRENGTHS}
            return [self._cell(BBS(0.5, 1, step / 10), 50, run) for step in range(21)]
        if part == "figure8":
            return [cell for number in _NULL_OF_BOOTSTRAP_TABLE for cell in self._table(number) if cell.n == 50]
        return []

    def _cell(self, dist: Family, n: int, run: Procedures, most: int | None = None) -> Cell:
        """A cell of at most so many replications. Cells of one law and size have the same samples."""
        replications = min(self.replications, most or self.replications)
        return Cell.checked(dist, n, replications, seed_for(self.seed, dist, n), run)

    def _estimators(self, **options: Any) -> Procedures:
        """The paper's four estimators, by its own abbreviations."""
        return {
            "mle": partial(fit, penalty="none", **options),
            "jp": partial(fit, penalty="jeffreys", information="published", **options),
            "p": partial(fit, **options),
            "bboot": partial(better_bootstrap, n_resamples=self.resamples, **options),
        }

    def _nonconvergence(self, gammas: Sequence[float], sizes: Sequence[int], bfgs_every: int) -> list[Cell]:
        """Every estimator at each point by the default solver, and at some of them by BFGS."""
        points = list(product(gammas, sizes))
        by_bfgs = {f"bfgs.{name}": procedure for name, procedure in self._estimators(solver="bfgs").items()}
        cells = [self._cell(BBS(0.5, 1, gamma), n, by_bfgs, BFGS_REPLICATIONS) for gamma, n in points[::bfgs_every]]
        by_default = self._estimators()
        return cells + [self._cell(BBS(0.5, 1, gamma), n, by_default) for gamma, n in points]

    def _table(self, number: int) -> list[Cell]:
        run: Procedures
        if number in _ESTIMATOR_OF_TABLE:
            run = {"fit": self._estimators()[_ESTIMATOR_OF_TABLE[number]]}
            points = product((0.5, 0.3), (-1, 0, 1), _SIZES)
            return [self._cell(BBS(alpha, 1, gamma), n, run) for alpha, gamma, n in points]
        if number in _NULL_OF_ASYMPTOTIC_TABLE:
            run = _tests(_NULL_OF_ASYMPTOTIC_TABLE[number], _ASYMPTOTIC_TESTS, n_resamples=0)
            return [self._cell(BBS(0.5, 1, 0), n, run) for n in _SIZES]
        if number in _NULL_OF_BOOTSTRAP_TABLE:
            run = _tests(_NULL_OF_BOOTSTRAP_TABLE[number], _BOOTSTRAP_TESTS, self.resamples)
            return [self._cell(BBS(0.5, 1, 0), n, run) for n in _SIZES]
        if number == _SIGNED_LR_TABLE:
            run = _tests({"gamma": 0.0}, _SIGNED_TESTS, self.resamples)
            return [self._cell(BBS(0.5, 1, gamma), 30, run) for gamma in (-1, -0.5, 0, 0.5, 1)]
        # The table's own levels are applied to the p-values afterwards.
        test = partial(nonnested_test, level=0.1, n_resamples=self.resamples)
        run = {"test": test, "bbs": fit, "gbs2": partial(fit, model="gbs2")}
        return [self._cell(_LAW_OF_NONNESTED_TABLE[number], n, run) for n in _SIZES]


def _tests(null: Mapping[str, float], wanted: Sequence[tuple[str, str]], n_resamples: int) -> Procedures:
    return {"tests": partial(paper_tests, null=null, wanted=wanted, n_resamples=n_resamples)}
