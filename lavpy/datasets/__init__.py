"""Three classic data sets. Each call returns a new DataFrame."""

from pathlib import Path

import pandas as pd

__all__ = ["holzinger_swineford", "political_democracy", "sleepstudy"]


def holzinger_swineford() -> pd.DataFrame:
    """Nine mental ability tests (`x1` to `x9`) of 301 pupils at two schools, with sex, age and grade.

    Holzinger, K. J. and Swineford, F. (1939). A study in factor analysis: The stability of a bi-factor solution.
    Supplementary Educational Monographs 48, University of Chicago. This is the subset that lavaan distributes.
    """
    return _read("holzinger_swineford")


def political_democracy() -> pd.DataFrame:
    """Democracy in 1960 (`y1` to `y4`) and 1965 (`y5` to `y8`) and industry (`x1` to `x3`) in 75 countries.

    Bollen, K. A. (1989). Structural Equations with Latent Variables. Wiley. As distributed with lavaan.
    """
    return _read("political_democracy")


def sleepstudy() -> pd.DataFrame:
    """Mean reaction times in ms of 18 people on ten days (`d0` to `d9`) of a study of sleep restriction.

    Belenky, G. et al. (2003). Patterns of performance degradation and restoration during sleep restriction and
    subsequent recovery. Journal of Sleep Research 12, 1-12. The subset that lme4 distributes, one row a person.
    """
    return _read("sleepstudy")


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
