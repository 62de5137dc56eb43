"""The models and data of the benchmarks."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import lavpy
from tests.conformance.references import load
from tests.models import TWO_FACTORS

THREE_FACTORS = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
DEMOCRACY = """ind60 =~ x1 + x2 + x3\ndem60 =~ y1 + y2 + y3 + y4\ndem65 =~ y5 + y6 + y7 + y8
dem60 ~ ind60\ndem65 ~ ind60 + dem60\ny1 ~~ y5\ny2 ~~ y4 + y6\ny3 ~~ y7\ny4 ~~ y8\ny6 ~~ y8"""
BIG_FIVE = "\n".join(f"f{trait} =~ " + " + ".join(f"{trait}{i}" for i in range(1, 6)) for trait in "ACENO")
INTERACTION = "\n".join(f"f{k} =~ {k}2 + {k}3 + {k}4 + {k}5" for k in "abd") + "\nfd ~ fa + fb + fa:fb"
FIVE_ROTATED = " + ".join(f'efa("e")*f{k}' for k in range(1, 6)) + " =~ " + " + ".join(load("bfi").columns[:25])


@dataclass
class Work:
    name: str
    model: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    in_r: str = ""  # the arguments of lavaan's call
    is_same_estimator: bool = True  # False where a correction is timed against plain ML, or the tables' rows differ
    least_lavaan: str = "0.6"  # the first version that can do it
    semopy: bool = False


def factor_model(n_factors, per_factor, n):
    """A simple-structure CFA, and data from it."""
    items = {f"f{k}": [f"y{k * per_factor + i}" for i in range(per_factor)] for k in range(n_factors)}
    population = [f"{f} =~ {0.9 - 0.1 * (i % 4):.1f}*{y}" for f in items for i, y in enumerate(items[f])]
    population += [f"f{j} ~~ 0.3*f{k}" for j in range(n_factors) for k in range(j)]
    model = "\n".join(f"{factor} =~ {' + '.join(names)}" for factor, names in items.items())
    return model, lavpy.simulate_data("\n".join(population), n, seed=1)


def two_levels(n_clusters, missing_rate=0.0):
    """A factor with covariates at each level, as in lavaan's tutorial, in clusters of 5 to 20 cases."""
    items, residuals = "1*y1 + 0.8*y2 + 0.7*y3", "\n".join(f"y{i} ~~ 0.2*y{i}" for i in (1, 2, 3))
    population = f"""level: 1; fw =~ {items}; fw ~ 0.5*x1 + 0.4*x2 + 0.2*x3
        level: 2; fb =~ {items}; fb ~ 0.2*w1 + 0.1*w2; {residuals}"""
    model = "level: 1\nfw =~ y1 + y2 + y3\nfw ~ x1 + x2 + x3\nlevel: 2\nfb =~ y1 + y2 + y3\nfb ~ w1 + w2"
    design = {"n_clusters": n_clusters, "cluster_size": [5, 10, 15, 20], "seed": 1}
    return model, lavpy.simulate_data(
        population, **design, missing_rate=dict.fromkeys(("y1", "y2", "y3"), missing_rate)
    )


def likert_items(n_factors, per_factor, n):
    """The same, cut into five categories."""
    model, scores = factor_model(n_factors, per_factor, n)
    return model, scores.apply(np.digitize, bins=[-1.5, -0.5, 0.5, 1.5])


def all_work():
    """Neighbours for which lavaan makes the same call share its times."""
    corrected = {"ordered": True, "correction": "eRBM"}
    small, bfi, wide = (TWO_FACTORS, load("twofactor80")), (BIG_FIVE, load("bfi")), factor_model(10, 10, 1000)
    explicit, implicit = {"estimator": "eRBM"}, {"estimator": "iRBM"}
    rbm = 'estimator = list(estimator = "RBM", rbm.method = "{}")'.format
    bootstrap, in_r = {"se": "bootstrap", "bootstrap": 500, "seed": 1}, 'se = "bootstrap", bootstrap = 500, iseed = 1'
    sam, unscaled, by_sam = {"sam_method": "local"}, {"test": "standard"}, 'fun = "sam"'
    in_blocks = by_sam + ', mm.list = list("ind60", c("dem60", "dem65"))'  # which lavaan 0.6 does not find by itself
    traits = BIG_FIVE + "\nfN ~ fA + fC + fE + fO", load("bfi")
    democracy = DEMOCRACY, lavpy.datasets.political_democracy()
    nested, fiml = {"cluster": "cluster"}, {"missing": "fiml"}
    return [
        Work("ML, Holzinger-Swineford", THREE_FACTORS, lavpy.datasets.holzinger_swineford(), semopy=True),
        Work("ML, Political Democracy", *democracy, semopy=True),
        Work("eRBM, two factors, against plain ML", *small, explicit, is_same_estimator=False),
        Work("iRBM, two factors, against plain ML", *small, implicit, is_same_estimator=False),
        Work("eRBM, two factors, against lavaan's own", *small, explicit, rbm("explicit"), least_lavaan="0.7"),
        Work("iRBM, two factors, against lavaan's own", *small, implicit, rbm("implicit"), least_lavaan="0.7"),
        Work("500 bootstrap refits", *small, bootstrap, in_r),
        Work("500 bootstrap refits of iRBM, against ML's", *small, bootstrap | implicit, in_r, is_same_estimator=False),
        Work("FIML, 25 items", *bfi, fiml, 'missing = "fiml"'),
        Work("WLSMV, 25 items", *bfi, {"ordered": True}, "ordered = TRUE"),
        Work("Ordinal eRBM, 12 items, against WLSMV", *likert_items(3, 4, 200), corrected, "ordered = TRUE", False),
        Work("Two levels, 200 clusters", *two_levels(200), nested, 'cluster = "cluster"'),
        Work("Two levels with FIML", *two_levels(200, 0.1), nested | fiml, 'cluster = "cluster", missing = "fiml"'),
        Work("EFA, 25 items", FIVE_ROTATED, bfi[1]),
        Work("SAM, two factors", *small, sam, by_sam),
        Work("SAM, two factors, unscaled test as in lavaan 0.6", *small, sam | unscaled, by_sam),
        Work("SAM, Political Democracy", *democracy, sam, in_blocks),
        Work("SAM, Political Democracy, unscaled test as in lavaan 0.6", *democracy, sam | unscaled, in_blocks),
        Work("SAM, 25 items", *traits, sam, by_sam),
        Work("SAM, 25 items, unscaled test as in lavaan 0.6", *traits, sam | unscaled, by_sam),
        Work("SAM, latent interaction", INTERACTION, load("survey"), sam, by_sam, False, least_lavaan="0.7"),
        Work("ML, 100 indicators", *wide),
        Work("iRBM, 100 indicators, against plain ML", *wide, implicit, is_same_estimator=False),
    ]
