"""Inference for lifetime data, built round the bimodal Birnbaum-Saunders law. These are all the public names."""

from bbsjax import datasets, plots
from bbsjax.data.lifetimes import Lifetimes
from bbsjax.derivations.check import check_derivation
from bbsjax.inference.corrections.bartlett import bartlett_factor
from bbsjax.inference.corrections.better_bootstrap import better_bootstrap
from bbsjax.inference.corrections.bias import cox_snell_bias
from bbsjax.inference.corrections.firth import firth
from bbsjax.inference.fitting.estimate import estimate
from bbsjax.inference.fitting.fit import fit
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.all_tests import all_tests
from bbsjax.inference.hypothesis_tests.bimodality import bimodality_test
from bbsjax.inference.hypothesis_tests.comparison import compare
from bbsjax.inference.hypothesis_tests.dip import dip_test
from bbsjax.inference.hypothesis_tests.goodness import goodness_of_fit
from bbsjax.inference.hypothesis_tests.gradient import gradient_test
from bbsjax.inference.hypothesis_tests.lr import lr_test
from bbsjax.inference.hypothesis_tests.nonnested import nonnested_test
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult
from bbsjax.inference.hypothesis_tests.score import score_test
from bbsjax.inference.hypothesis_tests.signed_lr import signed_lr_test
from bbsjax.inference.hypothesis_tests.vuong import vuong_test
from bbsjax.inference.hypothesis_tests.wald import wald_test
from bbsjax.likelihood.objective import hessian, log_likelihood, score
from bbsjax.models.built_in import (
    BBS,
    BS,
    GBS2,
    Beta,
    BSMixture,
    Exponential,
    Gamma,
    GeneralisedGamma,
    LogLogistic,
    Lognormal,
    Normal,
    StudentBS,
    Weibull,
)
from bbsjax.models.cure import with_cure
from bbsjax.models.model import Model
from bbsjax.models.parameters import parameter
from bbsjax.output.storage.reading import from_dict
from bbsjax.output.tables.table import table
from bbsjax.runtime.notes import FitWarning
from bbsjax.simulation.simulate import SimulationResult, simulate
from bbsjax.version import __version__ as __version__

__all__ = [
    "BBS",
    "BS",
    "GBS2",
    "BSMixture",
    "Beta",
    "Exponential",
    "FitResult",
    "FitWarning",
    "Gamma",
    "GeneralisedGamma",
    "HypothesisResult",
    "Lifetimes",
    "LogLogistic",
    "Lognormal",
    "Model",
    "NonnestedResult",
    "Normal",
    "SimulationResult",
    "StudentBS",
    "Weibull",
    "all_tests",
    "bartlett_factor",
    "better_bootstrap",
    "bimodality_test",
    "check_derivation",
    "compare",
    "cox_snell_bias",
    "datasets",
    "dip_test",
    "estimate",
    "firth",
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
    "table",
    "vuong_test",
    "wald_test",
    "with_cure",
]
