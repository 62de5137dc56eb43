"""Structural equation modelling with lavaan's syntax and numbers, and less bias in small samples."""

from lavpy import datasets
from lavpy.api.comparison import compare
from lavpy.api.correlation import polychoric
from lavpy.api.exploratory import efa
from lavpy.api.fitting import cfa, growth, lavaan, lavaanify, sam, sem
from lavpy.api.invariance import invariance
from lavpy.api.nested_models import anova, compare_fit
from lavpy.api.populations import simulate_data
from lavpy.api.studies import study
from lavpy.errors import (
    CombinationError,
    DataError,
    LavpyError,
    LavpyWarning,
    ModelError,
    NotSupportedError,
    OptionError,
)
from lavpy.files.reading import read_data
from lavpy.files.triangle import get_cov
from lavpy.results.fit import Fit
from lavpy.results.pickled_names import keep_pickled_names as _keep_pickled_names
from lavpy.results.pooled_fit import PooledFit
from lavpy.version import __version__

_keep_pickled_names()

__all__ = [
    "CombinationError",
    "DataError",
    "Fit",
    "LavpyError",
    "LavpyWarning",
    "ModelError",
    "NotSupportedError",
    "OptionError",
    "PooledFit",
    "__version__",
    "anova",
    "cfa",
    "compare",
    "compare_fit",
    "datasets",
    "efa",
    "get_cov",
    "growth",
    "invariance",
    "lavaan",
    "lavaanify",
    "polychoric",
    "read_data",
    "sam",
    "sem",
    "simulate_data",
    "study",
]
