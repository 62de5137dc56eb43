"""The models and data of the benchmarks."""

from dataclasses import dataclass, field

import pandas as pd

import lavpy
from tests.conformance.references import load
from tests.models import TWO_FACTORS

THREE_FACTORS = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
DEMOCRACY = """ind60 =~ x1 + x2 + x3\ndem60 =~ y1 + y2 + y3 + y4\ndem65 =~ y5 + y6 + y7 + y8
dem60 ~ ind60\ndem65 ~ ind60 + dem60\ny1 ~~ y5\ny2 ~~ y4 + y6\ny3 ~~ y7\ny4 ~~ y8\ny6 ~~ y8"""
BIG_FIVE = "\n".join(f"f{trait} =~ " + " + ".join(f"{trait}{i}" for i in range(1, 6)) for trait in "ACENO")
FIVE_ROTATED = " + ".join(f'efa("e")*f{k}' for k in range(1, 6)) + " =~ " + " + ".join(load("bfi").columns[:25])


@dataclass
class Work:
    name: str
    model: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    in_r: str = ""  # the same options as R arguments
    lavaans_ml: bool = False  # also time lavaan's plain ML fit
    measures: bool = False  # also compute all fit measures
    semopy: bool = False
    lavaan: bool = True  # False where lavaan would take hours


def factor_model(n_factors, per_factor, n):
    """A simple-structure CFA, and data from it."""
    items = {f"f{k}": [f"y{k * per_factor + i}" for i in range(per_factor)] for k in range(n_factors)}
    population = [f"{f} =~ {0.9 - 0.1 * (i % 4):.1f}*{y}" for f in items for i, y in enumerate(items[f])]
    population += [f"f{j} ~~ 0.3*f{k}" for j in range(n_factors) for k in range(j)]
    model = "\n".join(f"{factor} =~ {' + '.join(names)}" for factor, names in items.items())
    return model, lavpy.simulate_data("\n".join(population), n, seed=1)


def all_work():
    small, bfi, wide = (TWO_FACTORS, load("twofactor80")), (BIG_FIVE, load("bfi")), factor_model(10, 10, 1000)
    rbm = 'estimator = list(estimator = "RBM", rbm.method = "{}")'.format
    bootstrap = {"se": "bootstrap", "bootstrap": 500, "seed": 1}
    return [
        Work("ML, Holzinger-Swineford", THREE_FACTORS, lavpy.datasets.holzinger_swineford(), semopy=True),
        Work("ML, Political Democracy", DEMOCRACY, lavpy.datasets.political_democracy(), semopy=True),
        Work("eRBM, two factors", *small, {"estimator": "eRBM"}, rbm("explicit"), lavaans_ml=True),
        Work("iRBM, two factors", *small, {"estimator": "iRBM"}, rbm("implicit"), lavaans_ml=True),
        Work("500 bootstrap refits", *small, bootstrap, 'se = "bootstrap", bootstrap = 500, iseed = 1'),
        Work("FIML, 25 items", *bfi, {"missing": "fiml"}, 'missing = "fiml"'),
        Work("WLSMV, 25 items", *bfi, {"ordered": True}, "ordered = TRUE"),
        Work("EFA, 25 items", FIVE_ROTATED, bfi[1], measures=True),
        Work("ML, 100 indicators", *wide),
        Work("iRBM, 100 indicators", *wide, {"estimator": "iRBM"}, lavaans_ml=True, lavaan=False),
    ]
