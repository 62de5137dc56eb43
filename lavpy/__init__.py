"""Structural equation modelling with lavaan's syntax and numbers, and less bias in small samples."""

from lavpy import datasets
from lavpy.api import cfa, growth, lavaan, lavaanify, sem
from lavpy.comparison import compare
from lavpy.correlation import polychoric
from lavpy.data.files.reading import read_data
from lavpy.data.triangle import get_cov
from lavpy.errors import DataError, LavpyError, LavpyWarning, ModelError, NotSupportedError, OptionError
from lavpy.fit import Fit
from lavpy.nested_models import anova, invariance
from lavpy.studies import simulate_data, study
from lavpy.version import __version__

__all__ = [
    "DataError",
    "Fit",
    "LavpyError",
    "LavpyWarning",
    "ModelError",
    "NotSupportedError",
    "OptionError",
    "__version__",
    "anova",
    "cfa",
    "compare",
    "datasets",
    "get_cov",
    "growth",
    "invariance",
    "lavaan",
    "lavaanify",
    "polychoric",
    "read_data",
    "sem",
    "simulate_data",
    "study",
]
