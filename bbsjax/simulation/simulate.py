"""A Monte Carlo study of one law and one sample size."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bbsjax.inference.fitting.fit import fit
from bbsjax.models.consistency import contradiction
from bbsjax.models.model import Model, gives
from bbsjax.models.registry import BuiltIn, entry_for, is_users_model, titles
from bbsjax.numerics.inputs import check_count
from bbsjax.runtime.notes import Code, warn
from bbsjax.simulation.cell import MAX_REPLICATIONS, Cell, Chunk, Models
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.engine import run_cells
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.summary import Figure, Summary
from bbsjax.simulation.truths import Truths

LEVELS = (0.1, 0.05, 0.01)
_MAX_KEPT = 20_000_000
_DROPPED = (
    "run[{!r}] fits a model without the study's covariates. Use partial(bbsjax.fit, model=...) or the like, or give "
    "your function the arguments covariates and formula, and pass them on. If you mean to leave them out, give it "
    "those arguments all the same."
)


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult:
    """What ``simulate`` returns. It prints as a table, and ``pandas.DataFrame`` takes ``summary`` or ``columns``.

    Attributes
    ----------
    dist, n, replications
        As they were given.
    summary
        The columns output, quantity, level, truth, value, mc_se, used and left_out, with a row for each figure.
    """

    dist: Any
    n: int
    replications: int
    summary: Columns
    _columns: Columns | None
    _notes: list[str]
    _effects: Effects | None = None
    _fitted: Mapping[str, tuple[str, ...]] | None = None

    @property
    def columns(self) -> Columns:
        """Every output, with a row for each replication."""
        if self._columns is None:
            raise ValueError("this study kept only its summary; run it with keep=True")
        return self._columns

    def __repr__(self) -> str:
        from bbsjax.output.text.studies import describe_simulation

        size = self.n, self.replications
        return describe_simulation(self.dist, *size, self.summary, fitted_models(self), self._notes, self._effects)


def fitted_models(study: SimulationResult) -> list[str]:
    """For each row of the summary, the models that its procedure fitted, in words. Empty where it fitted none."""
    fitted = study._fitted or {}
    words = titles([entry_for(type(study.dist)).name, *(name for names in fitted.values() for name in names)])
    return [", ".join(words[name] for name in fitted.get(output, ())) for output in study.summary["output"]]


def fits_another_model(study: SimulationResult) -> bool:
    """Whether some procedure fitted a model that is not the one from which the samples were drawn."""
    own = entry_for(type(study.dist)).name
    return any(name != own for names in (study._fitted or {}).values() for name in names)


class Gatherer:
    """Builds one cell's result from its chunks."""

    def __init__(
        self, cell: Cell, keep: bool, levels: Sequence[float] = LEVELS, truth: Mapping[str, float] | None = None
    ) -> None:
        if keep and cell.replications > _MAX_KEPT:
            raise ValueError(f"at most {_MAX_KEPT:,} replications are kept in memory; use keep=False for the summary")
        self._cell = cell
        self._summary = Summary(levels, Truths(cell, truth))
        self._models: Models | None = None
        self._kept: list[Columns] | None = [] if keep else None
        self._notes: dict[str, str] = {}

    def add(self, chunk: Chunk) -> None:
        if self._models is None:
            self._models = {**self._cell.named_models(), **(chunk.models or {})}
        self._summary.add(chunk.columns, self._models)
        first, last = chunk.columns["replication"][[0, -1]]
        for name, note in chunk.notes.items():
            self._notes.setdefault(name, f"{name} first warned in replications {first:,} to {last:,}: {note}")
        if self._kept is not None:
            self._kept.append(chunk.columns)

    def result(self) -> SimulationResult:
        cell, figures, kept = self._cell, self._summary.figures(), self._kept
        summary = {field: np.array([getattr(figure, field) for figure in figures]) for field in Figure._fields}
        columns = {name: np.concatenate([chunk[name] for chunk in kept]) for name in kept[0]} if kept else None
        notes = list(self._notes.values())
        if short := {figure.output: figure.left_out for figure in figures if figure.left_out}:
            counts = ", ".join(f"{output} ({count:,})" for output, count in short.items())
            notes.insert(0, f"Replications with no finite, converged value are left out of the figures of {counts}.")
        models = self._models or {}
        notes += [_DROPPED.format(name) for name in models if cell.drops_covariates(name, models[name])]
        fitted = {figure.output: self._model_names(figure) for figure in figures}
        return SimulationResult(cell.dist, cell.n, cell.replications, summary, columns, notes, cell.effects, fitted)

    def _model_names(self, figure: Figure) -> tuple[str, ...]:
        column = figure.output.partition("=")[0] if figure.quantity == "count" else figure.output
        models = (self._models or {}).get(self._cell.procedure_of(column) or "", [])
        return tuple(dict.fromkeys(model.name for model in models))


def simulate(
    dist: Any,
    n: int,
    replications: int = 5000,
    *,
    seed: Any = 0,
    run: Mapping[str, Callable[..., Any]] | None = None,
    covariates: Any = None,
    formula: str | None = None,
    coefficients: Mapping[str, float] | None = None,
    levels: Sequence[float] = LEVELS,
    truth: Mapping[str, float] | None = None,
    keep: bool = True,
    out: str | os.PathLike[str] | None = None,
    scheduler: Any = "threads",
    chunk_size: int | None = None,
) -> SimulationResult:
    """Draw samples of size n, run procedures on them, and summarise the results with their Monte Carlo errors.

    Parameters
    ----------
    dist
        A law of a built-in model or your own, or any other with a ``ppf``, such as a frozen one from ``scipy.stats``.
    n, replications
        The size of a sample, and the number of samples.
    seed
        An integer or a JAX key. It settles the samples and all their resamples.
    run
        Procedures by name; by default, the fit of ``dist``'s own model. Each takes a batch with a sample in each row.
        It returns a fit, a test, a (low, high) pair, an array with a value for each row, or a dict of these. If it
        has a ``seed`` argument, it gets a JAX key for each row.
    covariates, formula
        The design that every sample shares, as for ``fit``. The package's own procedures are given both, and so are
        yours if they have arguments of those names. One that has not, and fits a model without them, draws a warning.
    coefficients
        Each term's true effect on the log of ``dist``'s scale. That of a term which is left out is 0.
    levels
        A p-value rejects at each of these that it does not exceed.
    truth
        True values by output, for bias, MSE and coverage. Those of ``dist``'s parameters are known already, unless the
        procedure fits another model.
    keep
        Whether to keep every replication's results. Without them, memory does not grow with the study.
    out
        A folder in which finished chunks are saved. The same call resumes from it, once your own procedures have
        given a few of its saved rows again. One run at a time can write to it.
    scheduler
        "threads", "devices" (all of JAX's local devices), a Dask client, or a Dask scheduler's address.
    chunk_size
        The replications in a chunk, which is split if it would pass a million of them or ten million values.
        Neither it nor the scheduler changes any draw.

    Returns
    -------
    SimulationResult
        Its ``summary`` has bias, MSE, rejection rates and coverage. ``table`` lays it out for a paper.

    Examples
    --------
    >>> import bbsjax as bj
    >>> study = bj.simulate(bj.BS(0.5, 1), 20, 4000, run={"mean": lambda x: x.mean(axis=1)}, truth={"mean": 1.125})
    >>> study.summary["quantity"].tolist(), study.summary["value"].round(2).tolist()[2]
    (['mean', 'bias', 'mse'], 0.02)
    """
    if run is None:
        model = entry_for(type(dist)).name if isinstance(dist, BuiltIn) else type(dist)
        run = {"fit": partial(fit, model=model) if isinstance(dist, Model) else fit}
    cell = Cell.checked(dist, n, replications, seed, run, (covariates, formula, coefficients))
    gatherer = Gatherer(cell, keep, levels, truth)
    size = None if chunk_size is None else check_count(chunk_size, "chunk_size", 1, MAX_REPLICATIONS)
    folder = None if out is None else Folder(out, {"kind": "simulate", "cells": [cell.description]})
    if is_users_model(type(dist)) and gives(dist, "log_density") and (words := contradiction(dist)):
        warn(Code.MODEL, f"In your model, {words}.")
    with folder or nullcontext():
        run_cells([cell], lambda _, chunk: gatherer.add(chunk), folder, scheduler, size)
    result = gatherer.result()
    if result._notes:
        warn(Code.STUDY, " ".join(result._notes))
    return result
