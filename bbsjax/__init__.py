"""Fast, exact inference for the bimodal Birnbaum-Saunders distribution. These are all the public names."""

from bbsjax.data import datasets
from bbsjax.derivations.check import check_derivation
from bbsjax.distributions.interface import Model
from bbsjax.distributions.models import BBS, BS, GBS2
from bbsjax.distributions.parameters import parameter
from bbsjax.inference.better_bootstrap import better_bootstrap
from bbsjax.inference.diagnosis import FitWarning
from bbsjax.inference.estimate import estimate
from bbsjax.inference.fit import fit
from bbsjax.inference.hypotheses.dip import dip_test
from bbsjax.inference.hypotheses.goodness import goodness_of_fit
from bbsjax.inference.hypotheses.nonnested import compare, nonnested_test, vuong_test
from bbsjax.inference.hypotheses.parameters import (
    all_tests,
    bimodality_test,
    gradient_test,
    lr_test,
    score_test,
    signed_lr_test,
    wald_test,
)
from bbsjax.inference.hypotheses.result import HypothesisResult, NonnestedResult
from bbsjax.inference.result import FitResult
from bbsjax.inference.storage import from_dict
from bbsjax.likelihood.objective import hessian, log_likelihood, score
from bbsjax.presentation import plots
from bbsjax.simulation.simulate import SimulationResult, simulate
from bbsjax.version import __version__ as __version__

__all__ = [
    "BBS",
    "BS",
    "GBS2",
    "FitResult",
    "FitWarning",
    "HypothesisResult",
    "Model",
    "NonnestedResult",
    "SimulationResult",
    "all_tests",
    "better_bootstrap",
    "bimodality_test",
    "check_derivation",
    "compare",
    "datasets",
    "dip_test",
    "estimate",
    "fit",
    "from_dict",
    "goodness_of_fit",
    "gradient_test",
    "hessian",
    "log_likelihood",
    "lr_test",
    "nonnested_test",
    "parameter",
    "plots",
    "score",
    "score_test",
    "signed_lr_test",
    "simulate",
    "vuong_test",
    "wald_test",
]
