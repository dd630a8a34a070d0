"""A study file: a grid of laws and sample sizes, and the procedures to run in every cell of it."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from bbsjax.data.batch import MAX_SAMPLE_SIZE
from bbsjax.data.stopping import CensoringChoice
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.registry import MODELS, as_model
from bbsjax.numerics.inputs import as_probability, check_count
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.grid_procedures import read_procedure
from bbsjax.simulation.simulate import LEVELS
from bbsjax.simulation.toml_values import TomlTable, check_keys, distinct_values, typed

MAX_SEED = 2**63 - 1
_VERSION = 3  # 2 adds [design], and 3 censoring, and a formula and a link for any parameter
_MAX_CELLS = 10_000
_MAX_DESIGNS = 200
_REQUIRED_KEYS = ("replications", "n", "distribution", "run")
_OPTIONAL_KEYS = ("seed", "levels", "keep", "version", "design", "censoring", "failures")


class GridPoint(NamedTuple):
    """One law, sample size and set of coefficients."""

    cell: Cell
    law: Model
    seed: int  # with which ``simulate`` would draw the same samples
    truth: dict[str, float]  # the true quantile, for each procedure that gives an interval for one


class StudyGrid(NamedTuple):
    """What a study file asks for."""

    points: list[GridPoint]
    levels: list[float]
    keep: bool


def seed_for(seed: int, dist: Model, n: int) -> int:
    """A cell's own seed, which does not depend on the rest of the grid. It is short enough for a spreadsheet."""
    values = [float(value) + 0.0 for value in dist.params.values()]  # adding 0.0 turns -0.0 into 0.0
    text = repr((seed, type(dist).__name__, values, n))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def read_grid(study: TomlTable) -> StudyGrid:
    """The grid of a parsed study file. Every key and value is checked here, before any work."""
    check_keys(study, (*_REQUIRED_KEYS, *_OPTIONAL_KEYS), _REQUIRED_KEYS, "the study")
    if study.get("version", _VERSION) not in range(1, _VERSION + 1):
        raise ValueError(f"the study has version {study['version']!r}, and this bbsjax reads up to {_VERSION}; upgrade")
    seed = check_count(study.get("seed", 0), "seed", 0, MAX_SEED)
    given_levels = distinct_values(study.get("levels", LEVELS), "levels", float)
    levels = [as_probability(level, "each of levels") for level in given_levels]
    sizes = distinct_values(study["n"], "n", int)
    laws = _laws(typed(study["distribution"], "distribution", dict), "distribution")
    designs_at = cache(partial(_designs, study.get("design"), laws[0]))
    count = len(sizes) * len(laws) * len(designs_at(sizes[0])) * len(_stops(study, sizes[0]))
    if count > _MAX_CELLS:
        raise ValueError(f"the grid has {count:,} cells, and the limit is {_MAX_CELLS:,}")
    run_tables = typed(study["run"], "run", dict)
    if not run_tables:
        raise ValueError("the study has no procedure; add a table such as [run.fit]")

    points = []
    for law, n in itertools.product(laws, sizes):
        own_seed = seed_for(seed, law, n)
        for effects in designs_at(n):
            if effects and not effects.is_accelerated:
                effects.laws(law)  # which checks them
            if effects or n == sizes[0]:  # without covariates, a law's procedures serve for every n
                run = {name: read_procedure(name, table, law, effects) for name, table in run_tables.items()}
            truth = _true_quantiles(run_tables, law, effects)
            for censoring, failures in _stops(study, n):
                cell = Cell.checked(
                    law, n, study["replications"], own_seed, run, censoring=censoring, failures=failures
                )
                points.append(GridPoint(replace(cell, effects=effects), law, own_seed, truth))
    return StudyGrid(points, levels, typed(study.get("keep", False), "keep", bool))


def _true_quantiles(run_tables: TomlTable, law: Model, effects: Effects | None) -> dict[str, float]:
    truths = {}
    for name, table in run_tables.items():
        if "p" in table:
            truths[name] = effects.quantile(law, table["p"], table["at"]) if effects else law.ppf(table["p"])
    return truths


def _stops(study: TomlTable, n: int) -> list[tuple[CensoringChoice, int | None]]:
    """Each combination of ``simulate``'s arguments censoring and failures that the study asks for."""
    given = study.get("censoring")
    by_unit = study.get("design", {}).get("censoring")
    censorings: Sequence[CensoringChoice] = [None]
    if given is not None and by_unit is not None:
        raise ValueError("censoring is given both for the study and in [design]")
    if by_unit is not None:
        if not isinstance(by_unit, list) or not by_unit or n % len(by_unit):
            raise ValueError(f"design.censoring must be a list of stop times, whose length divides n = {n}")
        censorings = [[typed(time, "each of design.censoring", float) for time in by_unit] * (n // len(by_unit))]
    elif isinstance(given, dict):
        censorings = _laws(given, "censoring")
    elif given is not None:
        censorings = distinct_values(given, "censoring", float)
    failures = distinct_values(study["failures"], "failures", int) if "failures" in study else [None]
    return list(itertools.product(censorings, failures))


def _laws(table: TomlTable, place: str) -> list[Model]:
    """A law for each combination of the values in the table at this place."""
    model_name = typed(table.get("model", "bbs"), f"{place}.model", str)
    if model_name.lower() not in MODELS:
        raise ValueError(f"{place}.model must be one of {tuple(sorted(MODELS))}, not {model_name!r}")
    model = as_model(model_name)
    names = spec(model).names
    check_keys(table, ("model", *names), names, f"[{place}]")
    axes = [distinct_values(table[name], f"{place}.{name}", float) for name in names]
    count = math.prod(map(len, axes))
    if count > _MAX_CELLS:
        raise ValueError(f"the grid has {count:,} laws, and the limit is {_MAX_CELLS:,} cells")
    return [model(*values) for values in itertools.product(*axes)]


def _designs(given: object, law: Model, n: int) -> list[Effects | None]:
    """The effects for each combination of the coefficients in [design], or only None if there is no such table."""
    if given is None:
        return [None]
    table = typed(given, "design", dict)
    check_keys(table, ("covariates", "formula", "link", "coefficients", "censoring"), ("covariates",), "[design]")
    columns = typed(table["covariates"], "design.covariates", dict)
    coefficients = typed(table.get("coefficients", {}), "design.coefficients", dict)
    check_count(n, "n", 2, MAX_SAMPLE_SIZE)
    covariates = _repeated_rows(columns, n)
    axes = [distinct_values(values, f"design.coefficients.{name}", float) for name, values in coefficients.items()]
    count = math.prod(map(len, axes))
    if count > _MAX_DESIGNS:
        raise ValueError(f"the design has {count:,} sets of coefficients, and the limit is {_MAX_DESIGNS}")
    return [
        Effects.checked(
            n, covariates, table.get("formula"), dict(zip(coefficients, values, strict=True)), table.get("link"), law
        )
        for values in itertools.product(*axes)
    ]


def _repeated_rows(columns: TomlTable, n: int) -> dict[str, list[object]]:
    """The covariates, with their rows repeated until there are n."""
    rows = max((len(values) for values in columns.values() if isinstance(values, list)), default=0)
    for name, values in columns.items():
        if not isinstance(values, list) or not values or len(values) != rows or n % rows:
            raise ValueError(
                f"design.covariates.{name} must be a list as long as the others, whose length divides n = {n}"
            )
    return {name: values * (n // rows) for name, values in columns.items()}
