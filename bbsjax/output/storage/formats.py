"""The names and versions of the stored formats, which docs/fitting.md and docs/tests.md describe.

A change to a format needs a new version number, and ``from_dict`` must go on reading every older one. A result is
written in the lowest version that can express it.
"""

from collections.abc import Mapping
from typing import Any

Stored = Mapping[str, Any]  # a JSON object

FIT = "bbsjax.fit"
TEST = "bbsjax.test"
NONNESTED = "bbsjax.nonnested"

FIRST_VERSION = 1
VERSION_AT_BOUND = 2  # of a fit with a supremum at a bound
VERSION_WITH_INTERVALS = 3  # of a fit to data with intervals or late entry
VERSION_WITH_DESIGN = 4  # of a regression
VERSION_WITH_MIXED_SOLVERS = 5  # of a batch whose samples took different solvers
VERSION_WITH_ANY_DESIGN = 5  # of a regression with counts that change its design, an offset, or any but the scale's log
VERSION_WITH_ANY_LAW = 5  # of a model whose values need not be positive, or a built-in one that 0.3.0 lacks
VERSION_WITH_ESTIMATOR = 5  # of Firth's estimates

LATEST_VERSIONS = {FIT: 5, TEST: FIRST_VERSION, NONNESTED: FIRST_VERSION}
