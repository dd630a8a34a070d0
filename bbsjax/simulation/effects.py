"""A study's covariates, which every replication shares, as its procedures and its folder get them."""

import hashlib
import inspect

import numpy as np

from bbsjax.data.covariates.columns import columns_of
from bbsjax.data.covariates.design import Design
from bbsjax.inference.true_effects import TrueEffects
from bbsjax.simulation.arguments import Procedure
from bbsjax.simulation.identity import is_ours


class Effects(TrueEffects):
    """Those of a study."""

    def arguments_for(self, procedure: Procedure) -> dict[str, object]:
        """The covariates and the formula, as far as the procedure takes them and has none of its own."""
        function = getattr(procedure, "func", procedure)
        already_set = getattr(procedure, "keywords", {})
        try:
            accepted = set(inspect.signature(procedure).parameters)
        except (TypeError, ValueError):  # a builtin with no signature
            return {}
        if is_ours(function):
            if not accepted & {"covariates", "options"}:
                raise ValueError(f"{function.__name__} takes no covariates, so it cannot run in a study that has them")
            accepted = {"covariates", "formula", "link"}
        if "covariates" in already_set:
            return {}
        offered: dict[str, object] = {"covariates": self.table, "formula": self.design.formula}
        if self.link is not None and "formula" not in already_set:
            offered["link"] = self.link
        arguments = {name: value for name, value in offered.items() if name in accepted and name not in already_set}
        if "formula" in arguments and np.shape(already_set.get("weights", ())) == self.design.shape:
            self._check_counts(np.asarray(already_set["weights"]))
        return arguments

    def _check_counts(self, weights: np.ndarray) -> None:
        """A fit's transforms follow its counts, so it would estimate other coefficients than the true ones."""
        if not Design.of(self.table, self.design.formula, len(weights), weights=weights).pooled:
            raise ValueError(
                f"with these weights, a fit of {self.design.formula!r} has other terms than the study's, as center, "
                "scale, poly and bs follow the counts; repeat the covariates' rows, or give the terms as columns"
            )

    @property
    def description(self) -> dict[str, object]:
        """What a folder knows these effects by, as JSON values."""
        columns = {name: np.asarray(values).tolist() for name, values in columns_of(self.table, "covariates").items()}
        digest = hashlib.sha256(repr(columns).encode()).hexdigest()[:16]
        description: dict[str, object] = {
            "covariates": digest,
            "formula": self.design.formula,
            "coefficients": self.coefficients,
        }
        return description if self.link is None else description | {"link": self.link}
