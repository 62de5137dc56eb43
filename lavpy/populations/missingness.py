"""Removing values from a data set, completely at random or at random given another variable.

A value goes missing if a standard normal propensity exceeds the quantile that gives the wanted rate. With a cause,
the propensity correlates with the normal scores of the cause's ranks, so the rate holds for any distribution.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy

from lavpy.errors import OptionError, did_you_mean, sentences
from lavpy.support.arrays import Flags, Floats

MissingRate = float | Mapping[str, float | tuple[float, str]]

_CORRELATION = 0.7  # of the propensity with its cause


class Gap(NamedTuple):
    variable: str
    rate: float
    cause: str = ""  # none if values are missing completely at random


def read_gaps(missing_rate: object, names: Sequence[str]) -> tuple[Gap, ...]:
    """The gaps that `missing_rate` asks for, in the order of `names`, so that a dict's order changes no data."""
    given = missing_rate if isinstance(missing_rate, Mapping) else dict.fromkeys(names, missing_rate)
    read = {name: _read_gap(name, value, names) for name, value in given.items()}
    gaps = {name: read[name] for name in names if name in read and read[name].rate}
    for gap in gaps.values():
        if gap.cause in gaps:
            raise OptionError(
                f"missing_rate makes '{gap.variable}' depend on '{gap.cause}', which has missing values itself, so "
                "they would not be missing at random. Choose a complete variable."
            )
    return tuple(gaps.values())


def _read_gap(variable: str, value: Any, names: Sequence[str]) -> Gap:
    rate, *cause = value if isinstance(value, tuple | list) and len(value) == 2 else (value,)
    if not isinstance(rate, Real) or not 0 <= float(rate) < 1 or not all(isinstance(name, str) for name in cause):
        raise OptionError(
            'missing_rate must be a share from 0 up to 1, or a dict such as {"y1": 0.1, "y2": (0.3, "x")}, '
            f"but it has {value!r}."
        )
    for name in (variable, *cause):
        if name not in names:
            problem = f"missing_rate names '{name}', which is no observed variable of the population."
            raise OptionError(sentences(problem, did_you_mean(str(name), names)))
    return Gap(variable, float(rate), *cause)


def goes_missing(n: int, rate: float, cause: Floats | None, random: np.random.Generator) -> Flags:
    propensity = random.standard_normal(n)
    if cause is not None:
        ranks = np.lexsort((random.random(n), cause)).argsort()
        scores = scipy.special.ndtri((ranks + random.random(n)) / n)
        propensity = _CORRELATION * scores + math.sqrt(1 - _CORRELATION**2) * propensity
    is_missing: Flags = propensity > -scipy.special.ndtri(rate)
    return is_missing
