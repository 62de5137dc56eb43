"""The module names that pickles hold. They stay as released, wherever the classes move."""

import sys

from lavpy.results.comparison import Comparison
from lavpy.results.exploration import Exploration
from lavpy.results.fit import Fit
from lavpy.results.pooled_fit import PooledFit
from lavpy.results.study import Study


def keep_pickled_names() -> None:
    kinds = {
        "lavpy.fit": Fit,
        "lavpy.pooled_fit": PooledFit,
        "lavpy.study_table": Study,
        "lavpy.comparison": Comparison,
        "lavpy.exploration": Exploration,
    }
    for name, kind in kinds.items():
        sys.modules[name] = sys.modules[kind.__module__]
        kind.__module__ = name
