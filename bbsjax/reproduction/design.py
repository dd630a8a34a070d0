"""The paper's simulations, as cells.

A folder knows a cell by its procedures' names and options, so renaming one here is a change to that format.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from bbsjax.inference.corrections.better_bootstrap import better_bootstrap
from bbsjax.inference.fitting.fit import fit
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.engine import fits_for, run_tests
from bbsjax.inference.hypothesis_tests.nonnested import nonnested_test
from bbsjax.models.bbs import BBS
from bbsjax.models.bs import Family
from bbsjax.models.gbs2 import GBS2
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.grid import seed_for

BFGS_REPLICATIONS = 192  # at most, since that solver is far slower
STRENGTHS = [step / 10 for step in range(1, 22)]
NULLS = ({"alpha": 0.5}, {"beta": 1.0}, {"gamma": 0.0})
RIVALS = (BBS(0.2, 1, -1), GBS2(5, 1, 5))
_SIZES = (30, 50, 100, 150)

Run = Mapping[str, Callable[..., Any]]


def paper_tests(
    x: Any, *, null: Mapping[str, float], wanted: Sequence[tuple[str, str]], n_resamples: int, seed: Any
) -> dict[str, Any]:
    """Just these tests, on one set of resamples and with the paper's information, and the fits that they rest on."""
    fits = fits_for(x, null, {"information": "published"})
    results = run_tests(fits, wanted, "less", max(n_resamples, 1), seed)
    return {"full": FitResult(fits.full), "restricted": FitResult(fits.restricted), **results}


class Design(NamedTuple):
    replications: int
    resamples: int
    seed: int

    def cells(self, part: str) -> list[Cell]:
        """The simulations behind "table1", "figure4" and so on. Most figures have none."""
        if part.startswith("table"):
            return self._table(int(part.removeprefix("table")))
        if part == "figure4":
            return self._nonconvergence([(step / 2, 50) for step in range(-4, 5)], bfgs_every=1)
        if part == "figure5":
            return self._nonconvergence([(1.0, n) for n in range(30, 301, 15)], bfgs_every=3)
        if part in ("figure6", "figure7"):
            run = {f"phi={strength:.1f}": partial(fit, strength=strength) for strength in STRENGTHS}
            return [self._cell(BBS(0.5, 1, step / 10), 50, run) for step in range(21)]
        if part == "figure8":
            return [cell for number in (7, 8, 9) for cell in self._table(number) if cell.n == 50]
        return []

    def _cell(self, dist: Family, n: int, run: Run, most: int | None = None) -> Cell:
        """Cells of one law and size have the same samples."""
        return Cell.checked(
            dist, n, min(self.replications, most or self.replications), seed_for(self.seed, dist, n), run
        )

    def _estimators(self, **options: Any) -> Run:
        return {
            "mle": partial(fit, penalty="none", **options),
            "jp": partial(fit, penalty="jeffreys", information="published", **options),
            "p": partial(fit, **options),
            "bboot": partial(better_bootstrap, n_resamples=self.resamples, **options),
        }

    def _nonconvergence(self, points: list[tuple[float, int]], bfgs_every: int) -> list[Cell]:
        bfgs, default = self._estimators(solver="bfgs"), self._estimators()
        bfgs = {f"bfgs.{name}": procedure for name, procedure in bfgs.items()}
        cells = [self._cell(BBS(0.5, 1, gamma), n, bfgs, BFGS_REPLICATIONS) for gamma, n in points[::bfgs_every]]
        return cells + [self._cell(BBS(0.5, 1, gamma), n, default) for gamma, n in points]

    def _table(self, number: int) -> list[Cell]:
        def tests(null: Mapping[str, float], wanted: list[tuple[str, str]], n_resamples: int) -> Run:
            return {"tests": partial(paper_tests, null=null, wanted=wanted, n_resamples=n_resamples)}

        if number <= 3:
            run: Run = {"fit": self._estimators()[("jp", "p", "bboot")[number - 1]]}
            return [self._cell(BBS(a, 1, g), n, run) for a, g, n in product((0.5, 0.3), (-1, 0, 1), _SIZES)]
        if number == 10:
            methods = ("asymptotic", "fraser", "severini", "bootstrap")
            run = tests({"gamma": 0.0}, [("signed_lr", method) for method in methods], self.resamples)
            return [self._cell(BBS(0.5, 1, gamma), 30, run) for gamma in (-1, -0.5, 0, 0.5, 1)]
        if number > 10:
            # The table's own levels are applied to the p-values afterwards.
            test = partial(nonnested_test, level=0.1, n_resamples=self.resamples)
            run = {"test": test, "bbs": fit, "gbs2": partial(fit, model="gbs2")}
            return [self._cell(RIVALS[number - 11], n, run) for n in _SIZES]
        if number <= 6:
            run = tests(NULLS[number - 4], [(test, "asymptotic") for test in ("lr", "score", "wald")], 0)
        else:
            wanted = [("lr", "bootstrap"), ("lr", "bartlett"), ("score", "bootstrap")]
            run = tests(NULLS[number - 7], wanted, self.resamples)
        return [self._cell(BBS(0.5, 1, 0), n, run) for n in _SIZES]
