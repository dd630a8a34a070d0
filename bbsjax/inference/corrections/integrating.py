"""From a table of units and each sample's parameters to the units' moments. Equal units are integrated once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bbsjax.batching.rows import map_flat
from bbsjax.inference.corrections.units import UnitTable
from bbsjax.likelihood.cumulants import UnitModel, moment_keys, unit_covariances, unit_moments, unit_panels
from bbsjax.likelihood.identities import Moments, checked_moments
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.regression import map_of
from bbsjax.numerics.adaptive import MOST_PANELS
from bbsjax.numerics.matrices import whitening

_COST = 16  # of a unit's quadrature, as ``map_flat`` counts it
_USUAL_PANELS = 24  # which most laws need no more than, and which take half the time


class Expanded(NamedTuple):
    """Some samples, ready for the formulas of ``likelihood.expansions``. One that has a fault holds NaN."""

    E: Moments
    W: np.ndarray
    basis: np.ndarray  # the change in the free parameters, with a column for each white coordinate
    faults: np.ndarray  # for each sample, why its expansion does not hold, or else ""


class Units:
    """A table's units, at each sample's parameters. Each is measured in its own scale, so that nothing overflows."""

    def __init__(self, table: UnitTable, model: type[Model], free: tuple[str, ...], params: np.ndarray) -> None:
        """``params`` has the shape (parameters, samples)."""
        self._table = table
        self._layout = layout = map_of(model)
        self._is_free = np.isin(spec(model).names, free)
        self._family = family = spec(layout.family)
        links = tuple(layout.varying[name].link if name in layout.varying else None for name in family.names)
        moving = tuple(i for i, name in enumerate(family.names) if self._is_free[layout.places[name]].any())
        self._model = UnitModel(layout.family, links, moving)
        self._given = self._places_at(params)
        self._places = self._in_own_units(self._given)
        self._counted = table.counts > 0

    def _places_at(self, params: np.ndarray) -> np.ndarray:
        """With the shape (places, samples, units)."""
        layout = self._layout
        places = []
        for name in self._family.names:
            if name in layout.varying:
                place = layout.linear_predictor(name, params[..., None], self._table.columns)
            else:
                place = params[layout.places[name].start, :, None]
            places.append(np.broadcast_to(place, self._table.counts.shape))
        return np.array(places)

    @cached_property
    def _unit(self) -> np.ndarray | float:
        scale = self._family.scale
        if scale is None or (scale in self._layout.varying and not self._layout.scale):
            return 1.0
        place = self._given[self._family.names.index(scale)]
        return np.exp(place) if self._layout.scale else place

    def _in_own_units(self, places: np.ndarray) -> np.ndarray:
        if not np.ndim(self._unit):
            return places
        i = self._family.names.index(str(self._family.scale))
        scaled = places.copy()
        scaled[i] = places[i] - self._given[i] if self._layout.scale else places[i] / self._given[i]
        return scaled

    @cached_property
    def _stops(self) -> np.ndarray | None:
        stops = self._table.stops
        return (stops / self._unit)[self._counted] if np.isfinite(stops).any() else None

    @cached_property
    def design(self) -> np.ndarray:
        """The slopes of the moving places, in their steps, with the shape (samples, units, places, free parameters)."""
        layout = self._layout
        design = np.zeros((*self._counted.shape, len(self._model.moving), len(self._is_free)))
        for row, (i, step) in enumerate(zip(self._model.moving, self._model.steps(self._given), strict=True)):
            name = self._family.names[i]
            slopes = self._table.columns[layout.term_columns(name)] if name in layout.varying else 1 / step[None]
            design[:, :, row, layout.places[name]] = np.moveaxis(slopes, 0, -1)
        return design[..., self._is_free]

    def _edges(self, places: np.ndarray) -> np.ndarray:
        """The panels for the laws with these rows of places."""
        distinct, which = _distinct(places)
        edges = self._mapped(unit_panels, [distinct], (2, MOST_PANELS))
        are_few = not np.any(edges[:, 1, _USUAL_PANELS:] > edges[:, 0, _USUAL_PANELS:])
        return (edges[:, :, :_USUAL_PANELS] if are_few else edges)[which]

    def _mapped(self, kernel: object, arrays: list, shape: tuple[int, ...], **static: int) -> np.ndarray:
        wanted = np.isfinite(arrays[0]).all(axis=1)
        return map_flat(kernel, arrays, wanted, shape=shape, cost=_COST, model=self._model, **static)  # type: ignore[arg-type]

    def _times_counts(self, each: np.ndarray) -> np.ndarray:
        """From a row for each unit that counts, to axes for the samples and their units."""
        whole = np.zeros((*self._counted.shape, *each.shape[1:]))
        whole[self._counted] = (self._table.counts[self._counted] * each.T).T
        return whole

    def expanded(self, order: int) -> Expanded:
        """With the moments up to this order."""
        places = self._places[:, self._counted].T
        distinct, which = _distinct(places if self._stops is None else np.column_stack([places, self._stops]))
        places = distinct[:, : places.shape[1]]
        stops = None if self._stops is None else distinct[:, -1]
        size = len(self._model.moving)
        length = 2 + size + sum(size ** len(key.replace(",", "")) for key in moment_keys(order))
        found = self._mapped(unit_moments, [places, self._edges(places), stops], (length,), order=order)
        moments, of_distinct = checked_moments(found, self._model, order, censored=stops is not None)
        E = {key: self._times_counts(values[which]) for key, values in moments.items()}

        faults = np.full(len(self._counted), "", object)
        is_faulty = of_distinct.astype(bool)[which]
        faults[np.nonzero(self._counted)[0][is_faulty]] = of_distinct[which[is_faulty]]
        basis = whitening(self.design, E["r,s"])
        faults[~faults.astype(bool) & np.isnan(basis).any(axis=(1, 2))] = "its information is singular"
        basis[faults.astype(bool)] = np.nan
        return Expanded(E, self.design @ basis[:, None], basis, faults)

    def covariances(self, others: np.ndarray) -> np.ndarray:
        """Each unit's ``unit_covariances`` with its law at these other parameters, times its count."""
        places = self._places[:, self._counted].T
        other_places = self._in_own_units(self._places_at(others))[:, self._counted].T
        size = len(self._model.moving)
        arrays = [places, other_places, self._edges(places), self._stops]
        return self._times_counts(self._mapped(unit_covariances, arrays, (size, 2 * size + 1)))


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each given one is. This is several times as fast as ``np.unique``."""
    order = np.lexsort(rows.T)
    is_new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)][: len(rows)]
    which = np.empty(len(rows), int)
    which[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], which
