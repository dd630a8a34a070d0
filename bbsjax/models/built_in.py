"""Every built-in model. Each one's file registers it, and each model of positive lives also gets a cured form."""

from bbsjax.models.base import spec
from bbsjax.models.bbs import BBS
from bbsjax.models.beta import Beta
from bbsjax.models.bs import BS
from bbsjax.models.cure import register_with_cure
from bbsjax.models.exponential import Exponential
from bbsjax.models.gamma import Gamma
from bbsjax.models.gbs2 import GBS2
from bbsjax.models.generalised_gamma import GeneralisedGamma
from bbsjax.models.log_logistic import LogLogistic
from bbsjax.models.lognormal import Lognormal
from bbsjax.models.mixture import BSMixture
from bbsjax.models.normal import Normal
from bbsjax.models.registry import MODELS
from bbsjax.models.student_bs import StudentBS
from bbsjax.models.weibull import Weibull
from bbsjax.numerics.bounds import POSITIVE

__all__ = [
    "BBS",
    "BS",
    "GBS2",
    "BSMixture",
    "Beta",
    "Exponential",
    "Gamma",
    "GeneralisedGamma",
    "LogLogistic",
    "Lognormal",
    "Normal",
    "StudentBS",
    "Weibull",
]

for _entry in list(MODELS.values()):
    if spec(_entry.model).support == POSITIVE:
        register_with_cure(_entry.model)
