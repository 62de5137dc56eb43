"""Every declared clash is raised, and features work together just when the manual's table says so."""

import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest

import lavpy
from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.discrepancies import DISCREPANCIES
from lavpy.refusals import CLASHES, can_combine
from tests.conformance.references import load
from tests.models import quietly

MODEL = "f =~ a1 + p*a2 + q*a3 + a4"
WITH_COMPOSITE = "c <~ a1 + p*a2; f =~ a4 + q*a3; f ~ c"
EXPLORATORY = 'efa("e")*f + efa("e")*g =~ a1 + a2 + a3 + b2 + b3 + b4; a1 ~~ p*a1; a3 ~~ q*a3'
WITH_PRODUCT = "f =~ a1 + a2; g =~ a3 + a4; h =~ b2 + b3 + b4; h ~ f + g + f:g"
COMPLETE = load("survey", 120)[["a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4", "female", "team", "weight"]]
ORDINAL = load("survey_ordinal", 300)[list(COMPLETE)]

FAMILIES = {"least squares": ["GLS", "WLS", "DWLS", "ULS"], "corrections": list(CORRECTIONS)}
# The options that give a call each feature. `model_with` and `data_with` add the rest.
PAIRED = {name: {"estimator": name} for name in DISCREPANCIES} | {name: {"correction": name} for name in CORRECTIONS}
PAIRED |= {
    "ordinal data": {"ordered": True},
    "sample_cov": {"sample_cov": COMPLETE.cov(), "sample_nobs": 120},
    "group": {"group": "female"},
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
    "imputed data": {},
    "meanstructure=False": {"meanstructure": False},
}
# These are details of another feature, and are tried only where the table names them.
SAM_ERRORS = ("standard", "naive", "local", "local.nt", "twostep.robust")
DETAILS = {f"SAM's {se} errors": {"estimator": "SAM", "se": se} for se in SAM_ERRORS} | {
    "global SAM": {"sam_method": "global"},
    "local_options": {"estimator": "SAM", "local_options": {"alpha_correction": 1}},
    "latent products": {"estimator": "SAM"},
    "invariance()": {"group": "female"},
    "time": {"time": ["f", "g"]},
    "mimic": {"mimic": "EQS"},
    "mimic of Mplus": {"mimic": "Mplus"},
    "equal intercepts": {"group": "female", "group_equal": "intercepts"},
    "equal ordinal residuals": {"group": "female", "group_equal": "residuals", "ordered": True},
    "delta parameterization": {"parameterization": "delta"},
    "fmi under FIML": {"missing": "fiml"},
    "other errors than the standard ones": {"se": "robust.huber.white"},
    "variables that are never observed together": {"missing": "fiml"},
}
QUESTIONS = {
    "modindices()": lambda fit: fit.modindices(),
    "score_test()": lambda fit: fit.score_test(),
    "scores()": lambda fit: fit.scores(),
    "baseline_model": lambda fit: fit.fit_measures(baseline_model=fit),
    "information matrix": lambda fit: fit.inspect("information"),
    "fmi": lambda fit: fit.parameter_estimates(fmi=True),
    "fmi under FIML": lambda fit: fit.parameter_estimates(fmi=True),
    "other factor scores": lambda fit: fit.predict(method="Bartlett"),
    "predict(type='resid')": lambda fit: fit.predict(type="resid"),
    "comparison of fits": lambda fit: lavpy.anova(fit, fit),
    "test() by name": lambda fit: fit.test("swain"),
    "standardized residuals": lambda fit: fit.residuals(type="standardized"),
    "boot_ci_type": lambda fit: fit.parameter_estimates(boot_ci_type="perc"),
    "studentized intervals": lambda fit: fit.update(se="bootstrap").parameter_estimates(boot_ci_type="stud"),
}
OPTIONS = PAIRED | {name: {} for name in QUESTIONS} | DETAILS


def model_with(features):
    model = WITH_PRODUCT if "latent products" in features else WITH_COMPOSITE if "composites" in features else MODEL
    if "time" in features:
        model = "f =~ a1 + a2 + a3; g =~ b2 + b3 + b4"
    if "exploratory blocks" in features:
        model = f"{EXPLORATORY}; c <~ a4 + female; f + g ~ c" if "composites" in features else EXPLORATORY
    return f"level: 1\n{model}\nlevel: 2\na1 ~~ a1" if "two levels" in features else model


def data_with(features, options):
    data = ORDINAL if options.get("ordered") else COMPLETE
    if "missing" in options:
        data = data.assign(a2=data.a2.mask(data.index % 9 == 0))
    if "variables that are never observed together" in features:
        data = data.assign(a3=data.a3.mask(data.index < 60), a4=data.a4.mask(data.index >= 60))
    if "imputed data" in features:
        return [data, data.assign(a1=data.a1.mask(data.index < 3, data.a1.max()))]
    return None if "sample_cov" in features else data


def options_with(features):
    options = {"bootstrap": 5, "seed": 1}
    if "DWLS" in features:
        options["ordered"] = False
    if "penalty" in features and not DISCREPANCIES.keys() & set(features):
        options["correction"] = "iRBM"
    for name in features:
        options |= OPTIONS[name]
    return options


def fit_with(features):
    options = options_with(features)
    function = lavpy.invariance if {"invariance()", "time"} & set(features) else lavpy.cfa
    fit = quietly(function, model_with(features), data_with(features, options), **options)
    for question in QUESTIONS.keys() & set(features):
        quietly(QUESTIONS[question], fit)
    return fit


def with_what_they_bring(features):
    options = options_with(features)
    estimator = options.get("estimator", "DWLS" if "ordinal data" in features else "ML")
    found = {*features, estimator, options.get("correction")}
    if "aux" in features:
        found.add("FIML")
    if "small_sample" in features and not options.keys() & {"correction", "estimator"}:
        found.add("iRBM" if estimator == "ML" else "eRBM")
    return found | {family for family, members in FAMILIES.items() if found & set(members)}


def documented_rows():
    page = (Path(__file__).parents[1] / "docs" / "options.md").read_text("utf-8").partition("## Combinations")[2]
    rows = re.findall(r"^\| ([^|]+) \| ([^|]+) \| ([^|]*) \|$", page, re.M)[2:]
    return [(features.split(", "), rivals.split(", "), unless) for features, rivals, unless in rows]


ROWS = documented_rows()


def documented_clashes(features):
    has = with_what_they_bring(features)
    pairs = (pair for left, right, unless in ROWS if unless not in has for pair in product(left, right))
    return {pair for pair in pairs if has.issuperset(pair)}


def examples_of(*features):
    """The calls with these features, where a family is each of its members."""
    return product(*(FAMILIES.get(name, [name]) for name in features))


def share_an_option(features):
    return any(OPTIONS[first].keys() & OPTIONS[second].keys() for first, second in combinations(features, 2))


def refused_pair(features):
    with pytest.raises(lavpy.CombinationError) as caught:
        fit_with(features)
    return caught.value.features


def assert_as_documented(features):
    if clashes := documented_clashes(features):
        assert refused_pair(features) in clashes
        return
    fit = fit_with(features)
    assert np.isfinite(fit.parameter_table().query("free > 0")[["est", "se"]]).all(axis=None)
    assert np.isfinite(fit.fit_measures()["chisq"])
    assert "imputed data" in features or np.isfinite(fit.test().stat)
    if options_with(features).keys() & {"small_sample", "intervals"}:
        assert fit.parameter_estimates().query("se > 0").eval("ci_lower < ci_upper and pvalue >= 0").all()


@pytest.mark.parametrize(
    "pair", [pair for clash in CLASHES for pair in product(clash.features, clash.rivals)], ids=" + ".join
)
def test_every_declared_clash_is_raised(pair):
    assert pair in [refused_pair(features) for features in examples_of(*pair) if documented_clashes(features)]


@pytest.mark.parametrize(
    "features",
    [
        pair
        for pair in combinations(PAIRED, 2)
        if not share_an_option(pair) and set(pair) != {"sample_cov", "imputed data"}  # both take the place of data
    ],
    ids=" + ".join,
)
def test_pairs_go_as_the_manual_says(features):
    assert_as_documented(features)


@pytest.mark.parametrize("clash", [clash for clash in CLASHES if clash.unless], ids=lambda clash: clash.features[0])
def test_exceptions_go_as_the_manual_says(clash):
    triples = (triple for pair in product(clash.features, clash.rivals) for triple in examples_of(*pair, clash.unless))
    calls = {tuple(dict.fromkeys(triple)) for triple in triples}
    calls = [features for features in sorted(calls) if not share_an_option(features)]
    assert not all(map(documented_clashes, calls))
    for features in calls:
        assert_as_documented(features)


@pytest.mark.parametrize(("correction", "discrepancy"), list(product(CORRECTIONS.values(), DISCREPANCIES.values())))
def test_a_correction_is_refused_where_it_lacks_what_it_needs(correction, discrepancy):
    features = with_what_they_bring((correction.name, discrepancy.name))
    assert can_combine(*features) == correction.version_for(discrepancy).suits(discrepancy)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (("FIML", "GLS"), "missing='fiml' cannot be combined with estimator='GLS'."),
        (("sample_cov", "cluster"), "cluster cannot be combined with sample_cov. It needs the individual cases"),
        (("two levels", "ordinal data"), "A two-level model cannot be combined with ordered variables. Fit one level"),
        (("small_sample", "other constraints"), "small_sample=True, which corrects by iRBM unless you pass"),
        (("small_sample", "SAM"), "small_sample=True cannot be combined with SAM (sam_method='local')."),
    ],
)
def test_the_error_names_both_as_they_were_asked_for(features, message):
    with pytest.raises(lavpy.CombinationError, match=f"^{re.escape(message)}") as caught:
        fit_with(features)
    assert isinstance(caught.value, lavpy.OptionError)
    assert isinstance(caught.value, lavpy.NotSupportedError)


@pytest.mark.parametrize(
    ("data", "options", "spelled_out"),
    [
        (ORDINAL, {"ordered": True}, {"estimator": "WLSMV"}),
        (COMPLETE, {"penalty": "ridge"}, {"estimator": "iRBM"}),
    ],
)
def test_the_correction_that_small_sample_brings_counts_as_one_that_is_named(data, options, spelled_out):
    first, second = (quietly(lavpy.cfa, MODEL, data, small_sample=True, **options, **own) for own in ({}, spelled_out))
    np.testing.assert_array_equal(first.parameter_table()[["est", "se"]], second.parameter_table()[["est", "se"]])
