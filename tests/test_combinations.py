"""Every pair of options either works or raises an error that names both, just as the manual's table says."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import lavpy
from tests.conformance.references import load
from tests.models import quietly

MODEL = "f =~ a1 + p*a2 + q*a3 + a4"
WITH_COMPOSITE = "c <~ a1 + p*a2; f =~ a4 + q*a3; f ~ c"
EXPLORATORY = 'efa("e")*f + efa("e")*g =~ a1 + a2 + a3 + b2 + b3 + b4; a1 ~~ p*a1; a3 ~~ q*a3'
COMPLETE = load("survey", 120)[["a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4", "female", "team", "weight"]]
TWO_LEVELS = f"level: 1\n{MODEL}\nlevel: 2\na1 ~~ a1"
ESTIMATORS = ["ML", "eRBM", "iRBM", "bootstrap", "jackknife", "Ozenne", "REML", "GLS", "WLS", "DWLS", "ULS"]
FEATURES = {name: {"estimator": name} for name in ESTIMATORS} | {
    "ordinal data": {"ordered": True},
    "sample_cov": {"sample_cov": COMPLETE.cov(), "sample_nobs": 120},
    "groups": {"group": "female"},
    "FIML": {"missing": "fiml"},
    "pairwise deletion": {"missing": "pairwise"},
    "start": {"start": "simple"},
    "aux": {"aux": "b1", "missing": "fiml"},
    "cluster": {"cluster": "team"},
    "two levels": {"cluster": "team"},
    "sampling_weights": {"sampling_weights": "weight"},
    "std_ov": {"std_ov": True},
    "std_lv": {"std_lv": True},
    "Wishart likelihood": {"likelihood": "wishart"},
    "standard errors": {"se": "standard"},
    "sandwich": {"se": "robust.huber.white"},
    "robust.sem": {"se": "robust.sem"},
    "robust.sem.nt": {"se": "robust.sem.nt"},
    "bootstrap errors": {"se": "bootstrap"},
    "jackknife errors": {"se": "jackknife"},
    "Satorra-Bentler tests": {"test": "scaled.shifted"},
    "Yuan-Bentler test": {"test": "yuan.bentler.mplus"},
    "Bollen-Stine test": {"test": "bollen.stine"},
    "small_sample": {"small_sample": True},
    "profile intervals": {"intervals": "profile"},
    "calibrated intervals": {"intervals": "calibrated"},
    "small-sample test": {"test": "small.sample"},
    "eigenvalue tests": {"test": "peba4_rls"},
    "Swain's test": {"test": "swain"},
    "Browne's NT tests": {"test": "browne.residual.nt"},
    "Browne's ADF test": {"test": "browne.residual.adf"},
    "expected information": {"information": "expected"},
    "observed information": {"information": "observed"},
    "first-order information": {"information": "first.order"},
    "composites": {"composites_cov": "fixed"},
    "exploratory blocks": {"rotation": "oblimin"},
    "penalty": {"penalty": "ridge"},
    "linear equalities": {"constraints": "p + q == 5"},
    "other constraints": {"constraints": "p * q == 3"},
    "effect_coding": {"effect_coding": True},
    "bounds from the data": {"bounds": "wide"},
    "SAM": {"sam_method": "local"},
}


def documented_clashes():
    page = (Path(__file__).parents[1] / "docs" / "options.md").read_text("utf-8").partition("## Combinations")[2]
    rows = re.findall(r"^\| ([^|(]+?)(?: \(.*\))? \| ([^|]+) \|$", page, re.M)[2:]
    return {frozenset((feature, rival)) for feature, rivals in rows for rival in rivals.split(", ")}


CLASHES = documented_clashes()
LIFTED_BY_ORDINAL_DATA = (
    "pairwise deletion", "cluster", "sampling_weights", "small_sample", "profile intervals", "calibrated intervals",
    "small-sample test",
)  # fmt: skip


def test_the_table_names_only_known_features():
    assert set().union(*CLASHES) <= set(FEATURES)


def pairs():
    for first, second in combinations(FEATURES, 2):
        # These two bring an estimator of their own, with its clashes.
        implied = {"ordinal data": "DWLS", "penalty": "iRBM", "small_sample": "iRBM"}
        own = [implied[name] for name in (first, second) if name in implied and first not in ESTIMATORS]
        # Ordinal data lift the clashes that these have with least squares.
        own = [] if first == "ordinal data" and second in LIFTED_BY_ORDINAL_DATA else own
        blocked = any(frozenset((estimator, name)) in CLASHES for estimator in own for name in (first, second))
        if not FEATURES[first].keys() & FEATURES[second].keys() and not blocked:
            yield first, second


@pytest.mark.parametrize(("first", "second"), list(pairs()))
def test_pair(first, second):
    options = {"bootstrap": 5, "seed": 1} | FEATURES[first] | FEATURES[second]
    options = {"estimator": "iRBM"} | options if "penalty" in options else options
    options = {"ordered": False} | options if first == "DWLS" else options
    data = load("survey_ordinal", 300)[list(COMPLETE)] if options.get("ordered") else COMPLETE
    data = data.assign(a2=data.a2.mask(data.index % 9 == 0)) if "missing" in options else data
    data = None if "sample_cov" in options else data
    model = WITH_COMPOSITE if "composites_cov" in options else MODEL
    if "rotation" in options:
        model = EXPLORATORY + "; c <~ a4 + female; f + g ~ c" * ("composites_cov" in options)
    if "two levels" in (first, second):
        model = TWO_LEVELS if model == MODEL else f"level: 1\n{model}\nlevel: 2\na1 ~~ a1"
    if frozenset((first, second)) in CLASHES:
        with pytest.raises(lavpy.LavpyError) as caught:
            lavpy.cfa(model, data, **options)
        for name in (first, second):
            word = "two-level" if name == "two levels" else next(iter(FEATURES[name]))
            assert word.removesuffix("s").removesuffix("_cov") in str(caught.value).lower()
    else:
        fit = quietly(lavpy.cfa, model, data, **options)
        assert np.isfinite(fit.parameter_table().query("free > 0")[["est", "se"]]).all(axis=None)
        assert np.isfinite(fit.fit_measures()["chisq"])
        assert np.isfinite(fit.test().stat)
        if options.keys() & {"small_sample", "intervals"}:
            assert fit.parameter_estimates().query("se > 0").eval("ci_lower < ci_upper and pvalue >= 0").all()
