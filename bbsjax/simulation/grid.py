"""A study file: a grid of laws and sample sizes, and the procedures to run in every cell of it."""

import difflib
import hashlib
import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.batch import MAX_SAMPLE_SIZE
from bbsjax.inference.corrections.better_bootstrap import better_bootstrap
from bbsjax.inference.fitting.fit import fit
from bbsjax.inference.fitting.options import FIT_OPTIONS
from bbsjax.inference.hypothesis_tests import dip, goodness, nonnested, parameters
from bbsjax.inference.intervals.sides import Side
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.registry import MODELS, as_model
from bbsjax.numerics.inputs import as_probability, check_count
from bbsjax.runtime.session import current, within
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.simulate import LEVELS

_VERSION, _MAX_CELLS, _MAX_DESIGNS = 2, 10_000, 200  # version 2 adds [design]
_TYPES = {"at": dict, "null": dict, "fixed": dict, "n_resamples": int, "strength": float, "level": float, "p": float}
_TYPE_NAMES = {dict: "a table", int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


class Point(NamedTuple):
    cell: Cell
    seed: int
    truth: dict[str, float]


class Grid(NamedTuple):
    points: list[Point]
    levels: list[float]
    keep: bool


def confint(
    x: Any,
    *,
    level: float = 0.95,
    method: Any = "bootstrap",
    side: Side = "both",
    n_resamples: int = 999,
    seed: Any = 0,
    **options: Any,
) -> Any:
    return fit(x, **options).confint(level, method, n_resamples, seed, side=side)


def quantile_interval(
    x: Any,
    *,
    p: float,
    level: float = 0.95,
    method: Any = "bootstrap",
    side: Side = "both",
    n_resamples: int = 999,
    seed: Any = 0,
    at: Any = None,
    **options: Any,
) -> Any:
    return fit(x, **options).quantile_interval(p, level, n_resamples, seed, side=side, method=method, at=at)


_TEST = ("method", "n_resamples", *FIT_OPTIONS)
_PAIR = ("first", "second", *(name for name in FIT_OPTIONS if name != "model"))
_OPTIONS: dict[Callable[..., Any], tuple[str, ...]] = {
    fit: (*FIT_OPTIONS,),
    better_bootstrap: ("n_resamples", *FIT_OPTIONS),
    parameters.lr_test: ("null", *_TEST),
    parameters.score_test: ("null", *_TEST),
    parameters.wald_test: ("null", *_TEST),
    parameters.gradient_test: ("null", *_TEST),
    parameters.signed_lr_test: ("null", "alternative", *_TEST),
    parameters.bimodality_test: _TEST,
    dip.dip_test: (),
    parameters.all_tests: ("null", "alternative", "n_resamples", *FIT_OPTIONS),
    goodness.goodness_of_fit: ("statistic", *_TEST),
    nonnested.nonnested_test: ("level", "n_resamples", *_PAIR),
    nonnested.vuong_test: _PAIR,
    confint: ("level", "side", *_TEST),
    quantile_interval: ("p", "at", "level", "side", *_TEST),
}
_FUNCTIONS = {function.__name__: function for function in _OPTIONS}


def seed_for(seed: int, dist: Model, n: int) -> int:
    """A cell's own seed, which does not depend on the rest of the grid. It is short enough for a spreadsheet."""
    text = repr((seed, type(dist).__name__, [float(value) + 0.0 for value in dist.params.values()], n))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def read_grid(study: Mapping[str, Any]) -> Grid:
    """Every key and value is checked here, before any work."""
    required = ("replications", "n", "distribution", "run")
    _check_keys(study, (*required, "seed", "levels", "keep", "version", "design"), required, "the study")
    if study.get("version", _VERSION) not in range(1, _VERSION + 1):
        raise ValueError(f"the study has version {study['version']!r}, and this bbsjax reads up to {_VERSION}; upgrade")
    seed = check_count(study.get("seed", 0), "seed", 0, 2**63 - 1)
    levels = [
        as_probability(level, "each of levels") for level in _values(study.get("levels", LEVELS), "levels", float)
    ]
    sizes, laws = _values(study["n"], "n", int), _laws(_typed(study["distribution"], "distribution", dict))
    designs = cache(partial(_designs, study.get("design")))
    if (count := len(sizes) * len(laws) * len(designs(sizes[0]))) > _MAX_CELLS:
        raise ValueError(f"the grid has {count:,} cells, and the limit is {_MAX_CELLS:,}")
    if not (tables := _typed(study["run"], "run", dict)):
        raise ValueError("the study has no procedure; add a table such as [run.fit]")
    points = []
    for law, n in itertools.product(laws, sizes):
        for effects in designs(n):
            if effects or n == sizes[0]:
                run = {name: _procedure(name, table, law, effects) for name, table in tables.items()}
            quantiles = {name: table for name, table in tables.items() if "p" in table}
            truth = {k: law.ppf(t["p"]) * (effects.scales(t["at"]) if effects else 1) for k, t in quantiles.items()}
            cell = Cell.checked(law, n, study["replications"], own := seed_for(seed, law, n), run)
            points.append(Point(replace(cell, effects=effects), own, truth))
    return Grid(points, levels, _typed(study.get("keep", False), "keep", bool))


def _laws(table: dict[str, Any]) -> list[Model]:
    name = _typed(table.get("model", "bbs"), "distribution.model", str)
    if name.lower() not in MODELS:
        raise ValueError(f"distribution.model must be one of {tuple(sorted(MODELS))}, not {name!r}")
    model = as_model(name)
    _check_keys(table, ("model", *spec(model).names), spec(model).names, "[distribution]")
    axes = [_values(table[name], f"distribution.{name}", float) for name in spec(model).names]
    if (count := math.prod(map(len, axes))) > _MAX_CELLS:
        raise ValueError(f"the grid has {count:,} laws, and the limit is {_MAX_CELLS:,} cells")
    return [model(*values) for values in itertools.product(*axes)]


def _designs(table: Any, n: int) -> list[Effects | None]:
    """One for each set of coefficients. The rows of the covariates are repeated until there are n."""
    if table is None:
        return [None]
    _check_keys(_typed(table, "design", dict), ("covariates", "formula", "coefficients"), ("covariates",), "[design]")
    columns, given = (_typed(table.get(key, {}), f"design.{key}", dict) for key in ("covariates", "coefficients"))
    check_count(n, "n", 2, MAX_SAMPLE_SIZE)
    for name, values in columns.items():
        if (
            not isinstance(values, list)
            or not values
            or n % len(values)
            or len(values) != max(len(v) for v in columns.values() if isinstance(v, list))
        ):
            raise ValueError(
                f"design.covariates.{name} must be a list as long as the others, whose length divides n = {n}"
            )
    axes = [_values(values, f"design.coefficients.{name}", float) for name, values in given.items()]
    if (count := math.prod(map(len, axes))) > _MAX_DESIGNS:
        raise ValueError(f"the design has {count:,} sets of coefficients, and the limit is {_MAX_DESIGNS}")
    rows = {name: values * (n // len(values)) for name, values in columns.items()}
    sets = (dict(zip(given, values, strict=True)) for values in itertools.product(*axes))
    return [Effects.checked(n, rows, table.get("formula"), coefficients) for coefficients in sets]


def _procedure(name: str, table: Any, law: Model, effects: Effects | None) -> Callable[..., Any]:
    place = f"run.{name}"
    if not re.fullmatch(r"[^\W\d]\w*", name) or name == "replication":  # so a spreadsheet cannot take it for a formula
        raise ValueError(f"[{place}]: a name starts with a letter, and has only letters, digits and _")
    options = dict(_typed(table, place, dict))
    kind = _typed(options.pop("function", name), f"{place}.function", str)
    if kind not in _FUNCTIONS:
        raise ValueError(f"[{place}] has no known function: {kind!r}; {_suggest(kind, _FUNCTIONS)}")
    known = _OPTIONS[_FUNCTIONS[kind]]
    _check_keys(options, ("function", *known), {"null", "p"} & set(known), f"[{place}]")
    truths = law.params | (effects.truths(law) if effects else {})
    for key, value in options.items():
        if key != "starts" and isinstance(_typed(value, f"{place}.{key}", _TYPES.get(key, str)), dict) and key != "at":
            options[key] = {k: _parameter(v, k, f"{place}.{key}.{k}", law, truths) for k, v in value.items()}
    if any(isinstance(value, list | dict) for value in options.get("at", {}).values()):
        raise ValueError(f"{place}.at must have one value for each covariate")
    procedure = partial(_FUNCTIONS[kind], **options)
    try:
        size, more = (effects.design.shape[0], effects.arguments_for(procedure)) if effects else (2, {})
        with within(replace(current(), notes=[])):  # the run itself gives the warnings
            procedure(np.empty((0, size)), **more)  # an empty batch meets all of its checks, and none of its work
    except ValueError as error:
        raise ValueError(f"[{place}]: {error}") from None
    return procedure


def _parameter(value: Any, name: str, place: str, law: Model, truths: Mapping[str, Any]) -> float:
    if value != "truth":
        return _typed(value, place, float, ' or "truth"')
    if name not in truths:
        raise ValueError(f'{place} is "truth", but {type(law).__name__} has no {name}')
    return float(truths[name])


def _typed(value: Any, place: str, kind: type, alternative: str = "") -> Any:
    if type(value) not in ((int, float) if kind is float else (kind,)) or value != value:
        raise ValueError(f"{place} must be {_TYPE_NAMES[kind]}{alternative}, not {value!r}")
    return value


def _values(given: Any, place: str, kind: type) -> list[Any]:
    listed = given if isinstance(given, list | tuple) else [given]
    values = [_typed(value, place, kind, " or a list of them") for value in listed]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{place} must list at least one value, and none twice, not {given!r}")
    return values


def _check_keys(table: Mapping[str, Any], known: Collection[str], required: Collection[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"{place} has an unknown key {key!r}; {_suggest(key, known)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{place} needs the key {key!r}")


def _suggest(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, known, 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
