"""What cannot be combined, declared once. The errors and the tables of docs/options.md both come from `CLASHES`.

A feature is anything that a call may have: a kind of model or data, an option's value, a question put to a fit. Any
stage that learns of features passes them to `refuse_clashes`. After a change, `python -m tests.manual` rewrites the
manual's tables, and tests/test_combinations.py wants an example of each new feature.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from lavpy.errors import CombinationError, sentences


class Clash(NamedTuple):
    """None of `features` goes with any of `rivals`, unless the call also has the feature `unless`."""

    features: tuple[str, ...]
    rivals: tuple[str, ...]
    advice: str = ""
    unless: str | None = None


# How messages and the manual describe the features that are not simply an option's value.
WORDS = {
    "least squares": "GLS, WLS, DWLS or ULS",
    "corrections": "any correction of bias",
    "ordinal data": "ordered variables",
    "imputed data": "multiple imputation",
    "two levels": "a two-level model",
    "composites": "composites ('<~')",
    "exploratory blocks": "efa() blocks and their rotation",
    "latent products": "latent products",
    "equal intercepts": "group_equal for intercepts or means",
    "equal ordinal residuals": "group_equal for the residuals of ordered variables",
    "other constraints": "nonlinear constraints and inequalities among several parameters",
    "information matrix": "inspect() of an information matrix",
    "fmi": "fmi=True",
    "fmi under FIML": "fmi=True under FIML",
    "other factor scores": "predict() with another type or method than the default",
    "comparison of fits": "anova() and compare_fit()",
    "standardized residuals": "residuals(type='standardized')",
    "studentized intervals": "boot_ci_type='stud'",
}

_MOMENT_ERRORS = ("robust.sem", "robust.sem.nt")
_MOMENT_METHODS = (*_MOMENT_ERRORS, "Satorra-Bentler tests")
_SMALL_SAMPLE_METHODS = ("small_sample", "calibrated intervals", "small-sample test")
_FURTHER_TESTS = ("eigenvalue tests", "Swain's test", "Browne's NT tests", "Browne's ADF test")
_COMPLEX_SAMPLES = ("cluster", "sampling_weights")

_PASS_DATA = "It needs the individual cases: pass data instead."
_USE_FIML = "It works with missing='fiml' on the incomplete data, if they are continuous."
_OR_AS_NUMBERS = "or treat them as numbers with ordered=False."

# Where several clashes apply, the first is reported.
# fmt: off
CLASHES = (
    # Imputed data
    Clash(("small_sample",), ("imputed data",), f"{_USE_FIML} estimator='eRBM' corrects each imputation."),
    Clash(("profile intervals", "calibrated intervals", "SAM", "exploratory blocks"), ("imputed data",), _USE_FIML),
    Clash(
        ("small-sample test", "Bollen-Stine test", *_FURTHER_TESTS), ("imputed data",),
        "Only the standard and the scaled tests can be pooled.",
    ),

    # Kinds of data and model
    Clash(
        ("two levels",), ("ordinal data",),
        f"Fit one level with cluster= for cluster-robust errors, {_OR_AS_NUMBERS}",
    ),
    Clash(("ordinal data",), ("SAM",), f"Use sem(), {_OR_AS_NUMBERS}"),
    Clash(
        ("ML", "iRBM", "Ozenne", "REML"), ("ordinal data",),
        f"Leave it out for WLSMV, to which small_sample=True adds eRBM, {_OR_AS_NUMBERS}",
    ),
    Clash(("mimic",), ("SAM",), "That program has no SAM."),
    Clash(
        ("two levels", "ordinal data", "aux", "FIML", "pairwise deletion", *_COMPLEX_SAMPLES, "std_ov", "WLS", "DWLS",
         "sandwich", "robust.sem", "bootstrap errors", "jackknife errors", "SAM's twostep.robust errors",
         "SAM's local errors", "first-order information", *_SMALL_SAMPLE_METHODS, "Satorra-Bentler tests",
         "Yuan-Bentler test", "Bollen-Stine test", "eigenvalue tests", "Browne's ADF test", "latent products"),
        ("sample_cov",), _PASS_DATA,
    ),
    Clash(("group",), ("sample_cov",), "Pass a list with a matrix for each group instead."),
    Clash(("aux",), ("ordinal data",)),
    Clash(("FIML",), ("ordinal data",), f"Use missing='pairwise', {_OR_AS_NUMBERS}"),
    Clash(
        ("GLS", "std_ov", "robust.sem.nt", "Browne's NT tests", "effect_coding", "bounds from the data"),
        ("ordinal data",),
    ),
    Clash(("equal ordinal residuals",), ("delta parameterization",), "Pass parameterization='theta'."),
    Clash(
        ("least squares", *_MOMENT_METHODS, "Ozenne", "REML", "sampling_weights", "aux", "pairwise deletion",
         "Wishart likelihood", "Bollen-Stine test", *_FURTHER_TESTS, "composites", "exploratory blocks"),
        ("two levels",),
    ),
    Clash(
        ("ordinal data", "aux", *_SMALL_SAMPLE_METHODS, "eigenvalue tests", "bounds from the data"), ("composites",),
    ),
    Clash(("exploratory blocks",), ("composites", "effect_coding")),
    Clash(("effect_coding",), ("std_lv", "bounds from the data")),
    Clash(("meanstructure=False",), ("two levels", "FIML", "equal intercepts"), unless="ordinal data"),

    # Missing values, clusters and weights
    Clash(
        ("aux", "FIML"),
        ("least squares", *_MOMENT_METHODS, "Bollen-Stine test", "eigenvalue tests", "Wishart likelihood"),
    ),
    Clash(
        ("pairwise deletion",),
        (*_COMPLEX_SAMPLES, *_MOMENT_METHODS, "sandwich", "first-order information", *_SMALL_SAMPLE_METHODS,
         "Yuan-Bentler test", "Bollen-Stine test", "eigenvalue tests", "Browne's ADF test"),
        unless="ordinal data",
    ),
    Clash(
        _COMPLEX_SAMPLES,
        ("robust.sem.nt", "first-order information", "Bollen-Stine test", "Swain's test", "Browne's NT tests"),
    ),
    Clash(("sampling_weights",), ("Wishart likelihood",)),

    # SAM
    Clash(("SAM",), ("two levels", "composites", "exploratory blocks"), "Use sem()."),
    Clash(
        ("least squares", "aux", "pairwise deletion", *_SMALL_SAMPLE_METHODS, "penalty", "Wishart likelihood",
         "robust.sem.nt", "first-order information", "profile intervals", "Satorra-Bentler tests",
         "Yuan-Bentler test", "Bollen-Stine test", *_FURTHER_TESTS, "start"),
        ("SAM",),
    ),
    Clash(
        ("local_options", "SAM's local errors", "SAM's local.nt errors", "latent products"), ("global SAM",),
        "Use sam_method='local'.",
    ),
    Clash(
        ("SAM's standard errors", "SAM's naive errors", "SAM's local.nt errors"), _COMPLEX_SAMPLES,
        "Use se='twostep.robust'.",
    ),
    Clash(("SAM's local.nt errors",), ("FIML",), "Use se='local'."),
    Clash(("latent products",), ("SAM's standard errors", "SAM's local.nt errors"), "They are not normal."),
    Clash(("latent products",), ("meanstructure=False",), "They have means."),

    # Estimators, standard errors and tests
    Clash(("WLS",), ("cluster", *_SMALL_SAMPLE_METHODS, "profile intervals")),
    Clash(
        ("least squares",), ("pairwise deletion", *_COMPLEX_SAMPLES, *_SMALL_SAMPLE_METHODS, "profile intervals"),
        "Leave out the estimator, or name the ordinal variables with ordered=.", unless="ordinal data",
    ),
    Clash(
        ("mimic of Mplus",), ("least squares",),
        "On continuous data it changes the weights. Leave mimic out, or use ML.", unless="ordinal data",
    ),
    Clash(
        ("least squares",),
        ("Wishart likelihood", "observed information", "first-order information", "Yuan-Bentler test",
         "Bollen-Stine test", "eigenvalue tests", "Swain's test"),
    ),
    Clash(("least squares",), ("sandwich",), unless="eRBM"),
    Clash(("DWLS", "ULS", "cluster"), ("standard errors",)),
    Clash(("GLS", "WLS"), ("Satorra-Bentler tests",)),
    Clash(("observed information", "first-order information"), _MOMENT_METHODS),
    Clash(("first-order information",), ("sandwich", "Yuan-Bentler test")),
    Clash(("penalty",), ("least squares", "corrections", "ML"), "Only iRBM takes one.", unless="iRBM"),

    # Corrections come after the other options. small_sample=True brings one, and the advice to drop it must hold.
    Clash(("corrections",), ("sample_cov",), _PASS_DATA),
    Clash(("corrections",), ("composites", "Wishart likelihood", "Bollen-Stine test")),
    Clash(("corrections",), ("pairwise deletion",), unless="ordinal data"),
    Clash(("corrections",), _MOMENT_METHODS, unless="least squares"),
    Clash(("eRBM", "iRBM", "Ozenne", "REML"), ("SAM", "other constraints")),
    Clash(("eRBM",), ("GLS", "WLS")),
    Clash(("iRBM", "Ozenne", "REML"), ("least squares",)),
    # These two allow for the estimated means alone.
    Clash(("Ozenne", "REML"), (*_COMPLEX_SAMPLES, "linear equalities", "effect_coding")),
    Clash(("REML",), ("expected information", "first-order information")),
    Clash(("bootstrap",), ("jackknife errors",)),
    Clash(("jackknife",), ("bootstrap errors",)),

    # Measurement invariance
    Clash(("invariance()",), ("SAM",), "Its steps test the measurement model, which ML fits: leave SAM out."),
    Clash(("std_ov",), ("invariance()",), "Standardizing removes the differences in means and variances."),
    Clash(("time",), ("group",), "Test each group by itself, or the groups at one occasion."),
    Clash(("time",), ("meanstructure=False",), "The steps test the intercepts."),
    Clash(("time",), ("effect_coding",), "Leave it out: the tests do not depend on it."),
    Clash(("time",), ("two levels",), "Share labels across the occasions."),

    # Questions put to a fit
    Clash(
        ("modindices()", "score_test()", "scores()", "baseline_model", "information matrix", "fmi"), ("SAM",),
        "That needs all parameters to be fitted at once: use sem().",
    ),
    Clash(
        ("fmi under FIML",),
        ("corrections", "sampling_weights", "two levels", "other errors than the standard ones",
         "first-order information", "variables that are never observed together"),
    ),
    Clash(("other factor scores",), ("two levels",), "It has only type='lv' with method='regression'."),
    Clash(("predict(type='resid')",), ("ordinal data",), "Latent responses are not observed."),
    Clash(("comparison of fits",), ("SAM",), "Test restrictions with wald_test()."),
    Clash(("test() by name",), ("SAM",), "test() gives its own, which allows for both steps."),
    Clash(("standardized residuals",), ("SAM",), "Use 'normalized' or 'cor'."),
    Clash(("boot_ci_type",), ("imputed data",), "Pooled estimates have t intervals."),
    Clash(("studentized intervals",), ("SAM",), "Use 'perc' or 'bca'."),
)
# fmt: on


def named(*features: str) -> dict[str, str]:
    """The features with their usual words, as `refuse_clashes` takes them."""
    return {name: WORDS.get(name, name) for name in features}


def can_combine(*features: str) -> bool:
    return _first_clash(features) is None


def refuse_clashes(features: Mapping[str, str]) -> None:
    """Raise an error if two features clash. Each comes with the words that name it in the message."""
    if found := _first_clash(features):
        first, second, advice = found
        error = CombinationError(
            sentences(f"{_as_opening(features[first])} cannot be combined with {features[second]}.", advice)
        )
        error.features = (first, second)
        raise error


def _first_clash(features: Collection[str]) -> tuple[str, str, str] | None:
    """The two features and the advice."""
    found = (
        (first, second, clash.advice)
        for clash in CLASHES
        if clash.unless not in features
        for first in clash.features
        if first in features
        for second in clash.rivals
        if second in features
    )
    return next(found, None)


def _as_opening(words: str) -> str:
    """A phrase gets a capital letter, and code such as `aux` or `se='robust'` keeps its spelling."""
    first_word, _, rest = words.partition(" ")
    return words[0].upper() + words[1:] if rest and first_word.isalpha() else words
