"""Every option, declared once. The classes are the sets that the public functions take, so editors complete them.

After a change, `python -m tests.manual` rewrites the tables of docs/options.md.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict

from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.discrepancies import DISCREPANCIES
from lavpy.estimators.penalties import PENALTIES, PenaltyChoice
from lavpy.inference.model_tests.names import RESIDUAL_TESTS, SMALL_SAMPLE, SWAIN, YUAN_BENTLER
from lavpy.model.bounds import BOUNDS
from lavpy.options.option import (
    COLUMN,
    COLUMNS,
    FLAG,
    LABELS,
    TEXT,
    TEXTS,
    Feature,
    Option,
    all_or_some_of,
    anything,
    count_from,
    one_of,
    or_function,
    some_of,
)  # fmt: skip
from lavpy.options.rotation import ROTATION, ROTATION_ARGUMENTS
from lavpy.options.sam import LOCAL_OPTIONS, MM_ARGS, MM_LIST, SAM_ERROR_ALIASES, SAM_ERRORS, STRUC_ARGS
from lavpy.options.shorthands import CORRECTED_TESTS, SHORTHANDS
from lavpy.options.spellings import INFORMATION
from lavpy.options.start import START
from lavpy.options.tests import TESTS, EigenvalueTests
from lavpy.partable.groups import GROUP_EQUAL

_LATER_MISSING = (
    "available.cases doubly.robust two.stage twostage two.step twostep robust.two.stage robust.twostage "
    "robust.two.step robust.twostep two.stage.robust twostage.robust two.step.robust twostep.robust"
)
_LATER_ESTIMATORS = (
    "DLS PML MML FML UMN NTRLS catML FABIN FABIN2 FABIN3 MGM Guttman Guttman1952 JS JSA James.Stein "
    "James.Stein.aggregated Bentler Bentler1982 IV MIIV MIIV.2SLS none"
)
_ERROR_ALIASES = {
    "sandwich": "robust.huber.white",
    "robust.mlr": "robust.huber.white",
    "robust.mlm": "robust.sem",
    "robust.mlm.nt": "robust.sem.nt",
    "boot": "bootstrap",
}
_AUTOMATIC = {"sem": True, "growth": True}


# fmt: off
class ModelOptions(TypedDict, total=False):
    meanstructure: Annotated[bool | None, Option(
        None, FLAG, "Model the means. By default they are if the model, groups, clusters or missing values need them.",
        (Feature("meanstructure=False", (False,)),), presets={"growth": True},
    )]
    int_ov_free: Annotated[bool, Option(False, FLAG, "Free the observed intercepts.", presets={"sem": True})]
    int_lv_free: Annotated[bool, Option(False, FLAG, "Free the latent intercepts.", presets={"growth": True})]
    fixed_x: Annotated[bool | None, Option(
        None, FLAG, "Fix the covariates' moments at the sample's. As in lavaan, they are by default, except under "
        "RBM and under least squares on continuous data.",
    )]
    std_lv: Annotated[bool, Option(
        False, FLAG, "Fix the factors' (residual) variances at 1, instead of a loading.", (Feature("std_lv", (True,)),),
    )]
    orthogonal: Annotated[bool, Option(False, FLAG, "Fix the covariances of all factors at 0.")]
    orthogonal_x: Annotated[bool, Option(False, FLAG, "Fix the covariances of exogenous factors at 0.")]
    orthogonal_y: Annotated[bool, Option(False, FLAG, "Fix the covariances of outcome factors at 0.")]
    auto_fix_first: Annotated[bool, Option(False, FLAG, "Fix each factor's first loading at 1.", presets=_AUTOMATIC)]
    auto_fix_single: Annotated[bool, Option(
        False, FLAG, "Fix a sole indicator's residual variance at 0.", presets=_AUTOMATIC,
    )]
    auto_var: Annotated[bool, Option(False, FLAG, "Free all variances.", presets=_AUTOMATIC)]
    auto_cov_lv_x: Annotated[bool, Option(False, FLAG, "Let exogenous factors covary.", presets=_AUTOMATIC)]
    auto_cov_x: Annotated[bool, Option(False, FLAG, "Let exogenous factors covary with covariates too.")]
    auto_cov_y: Annotated[bool, Option(False, FLAG, "Let final outcomes covary.", presets=_AUTOMATIC)]
    effect_coding: Annotated[bool | str | Sequence[str], Option(
        (), some_of("loadings", "intercepts", true_is_all=True),
        "Make each factor's loadings average 1 and its intercepts sum to 0, or only one of the two.",
        (Feature("effect_coding"),),
    )]
    constraints: Annotated[str, Option(
        "", TEXT, "Further constraints and definitions, such as 'a == 2*b'.",
    )]
    parameterization: Annotated[str, Option(
        "delta", one_of("delta", "theta"),
        "Whether an ordinal variable's scale factor or its residual variance is the parameter. 'theta' needs "
        "ordinal data.",
        (Feature("delta parameterization", ("delta",)),),
    )]
    composites_cov: Annotated[str, Option(
        "fixed", one_of("fixed", "free"),
        "Whether the covariances of a composite's components are fixed at the sample's, or estimated.",
    )]
    rotation: Annotated[str | Mapping[str, Any] | None, Option(
        None, ROTATION, "How efa() blocks are rotated; by default 'geomin'. A dict holds 'rotation' and its settings.",
    )]
    rotation_args: Annotated[Mapping[str, Any] | Sequence[str] | None, Option(
        None, ROTATION_ARGUMENTS, "The rotation's settings, such as {'orthogonal': True} or 'rstarts=100'.",
    )]
    group_partial: Annotated[str | Sequence[str], Option(
        (), TEXTS, "Parameters that may differ although their kind is equal across groups, such as 'f =~ x2'.",
    )]


class EqualityOptions(TypedDict, total=False):
    group_equal: Annotated[str | Sequence[str], Option(
        (), all_or_some_of(*GROUP_EQUAL), "The kinds of parameter that are equal across groups. 'thresholds' needs "
        "ordinal data.",
    )]


class GroupOptions(TypedDict, total=False):
    group: Annotated[str | None, Option(
        None, COLUMN, "The column that splits the cases into groups.", (Feature("group"),),
    )]


class CaseOptions(TypedDict, total=False):
    group_label: Annotated[Sequence[Any] | None, Option(
        None, LABELS, "The groups to use, in order. By default all, in order of appearance.",
    )]
    aux: Annotated[str | Sequence[str], Option(
        (), TEXTS, "Auxiliary variables for FIML: columns outside the model that predict its missing values.",
        (Feature("aux"),),
    )]
    missing: Annotated[str, Option(
        "listwise",
        one_of(
            "listwise", "fiml", "fiml.x", "pairwise", later=_LATER_MISSING,
            aliases={"ml": "fiml", "direct": "fiml", "ml.x": "fiml.x", "direct.x": "fiml.x"},
        ),
        "What to do with incomplete cases. By default they are dropped.",
        (Feature("FIML", ("fiml", "fiml.x")), Feature("pairwise deletion", ("pairwise",))),
    )]
    na_values: Annotated[Any, Option(None, anything("value, list or dict"), "Codes that stand for a missing value.")]
    ordered: Annotated[bool | str | Sequence[str] | None, Option(
        None, COLUMNS, "The ordinal variables, besides any ordered categoricals; True for all, and False for none.",
    )]
    cluster: Annotated[str | None, Option(
        None, COLUMN, "The column of cluster labels, which a two-level model needs. With one level, standard errors "
        "and the test become cluster-robust. Resampling takes whole clusters.",
        (Feature("cluster"),),
    )]
    sampling_weights: Annotated[str | None, Option(
        None, COLUMN, "The column of weights, which are scaled to average 1 in each group. Standard errors and the "
        "test become robust.",
        (Feature("sampling_weights"),),
    )]
    std_ov: Annotated[bool, Option(
        False, FLAG, "Standardize the observed variables, fixed covariates aside.", (Feature("std_ov", (True,)),),
    )]


class MomentOptions(TypedDict, total=False):
    sample_cov: Annotated[Any, Option(
        None, anything("DataFrame or list"), "A labelled covariance matrix in place of data, or one for each group.",
        (Feature("sample_cov"),),
    )]
    sample_mean: Annotated[Any, Option(None, anything("Series or list"), "The means that go with sample_cov.")]
    sample_nobs: Annotated[Any, Option(None, anything("int or list"), "The number of cases behind sample_cov.")]
    sample_cov_rescale: Annotated[bool | None, Option(
        None, FLAG._replace(on_command_line=None),
        "Change the divisor of sample_cov from n - 1 to n. It is by default, except under the Wishart likelihood.",
    )]


class EstimatorOptions(TypedDict, total=False):
    estimator: Annotated[str | None, Option(
        None,
        one_of(
            *DISCREPANCIES, *CORRECTIONS, *SHORTHANDS, "SAM",
            aliases={"rbm": "iRBM", "adf": "WLS"}, later=_LATER_ESTIMATORS,
        ),
        "What to minimize: ML by default, and WLSMV for ordinal data. A correction's name stands for that with it.",
    )]


class MethodOptions(TypedDict, total=False):
    small_sample: Annotated[bool, Option(
        False, FLAG, "What holds in small samples: iRBM with a mean structure (eRBM for ordinal data), "
        "bounds='adaptive', calibrated intervals and the small-sample test. Each part gives way to its own "
        "option.",
        (Feature("small_sample", (True,)),),
    )]
    correction: Annotated[str | None, Option(
        None, one_of("none", *CORRECTIONS, aliases={"rbm": "iRBM"}), "How to reduce the estimator's bias.",
    )]
    penalty: Annotated[PenaltyChoice | None, Option(
        None, or_function(one_of(*PENALTIES)), "A plug-in penalty for iRBM.",
        (Feature("penalty"),),
    )]
    bounds: Annotated[str | bool | None, Option(
        None, one_of(*BOUNDS, booleans=("none", "wide")),
        "Limits on the estimates; by default none. 'adaptive' and 'standard' help in small samples. True is 'wide'.",
        (Feature("bounds from the data", ("standard", "wide", "wide.zerovar")),),
    )]
    likelihood: Annotated[str, Option(
        "normal", one_of("normal", "wishart"), "'wishart' counts n - 1 cases.",
        (Feature("Wishart likelihood", ("wishart",)),),
    )]
    se: Annotated[str | None, Option(
        None,
        one_of(
            "standard", "robust", "robust.huber.white", "robust.sem", "robust.sem.nt", "robust.cluster",
            "robust.cluster.sem", "bootstrap", "jackknife", "none", *SAM_ERRORS,
            aliases={**_ERROR_ALIASES, **SAM_ERROR_ALIASES}, later="two.stage robust.two.stage",
        ),
        "The kind of standard errors; by default the estimator's own. 'robust.huber.white' is the sandwich. "
        "Those after 'none' are SAM's.",
        (
            Feature("standard errors", ("standard",)),
            Feature("sandwich", ("robust.huber.white",)),
            Feature("robust.sem", ("robust.sem",)),
            Feature("robust.sem.nt", ("robust.sem.nt",)),
            Feature("bootstrap errors", ("bootstrap",)),
            Feature("jackknife errors", ("jackknife",)),
        ),
    )]
    information: Annotated[str | None, Option(
        None, one_of(*INFORMATION),
        "By default expected, but observed for FIML, the sandwich, corrections, clusters and weights.",
        (
            Feature("expected information", ("expected",)),
            Feature("observed information", ("observed",)),
            Feature("first-order information", ("first.order",)),
        ),
    )]
    intervals: Annotated[str | None, Option(
        None, one_of("wald", "profile", "calibrated"),
        "The kind of confidence interval and p-value: Wald's by default, the likelihood ratio's, or that calibrated "
        "for small samples.",
        (
            Feature("profile intervals", ("profile",)),
            Feature("calibrated intervals", ("calibrated",)),
        ),
    )]
    test: Annotated[str | Sequence[str] | None, Option(
        None, TESTS,
        "The test of the model, or a list of tests; by default the estimator's own. The names with an underscore are "
        "examples of lavaan's eigenvalue tests.",
        (
            Feature("Satorra-Bentler tests", tuple(CORRECTED_TESTS.values())),
            Feature("Yuan-Bentler test", YUAN_BENTLER),
            Feature("Bollen-Stine test", ("bollen.stine",)),
            Feature("small-sample test", (SMALL_SAMPLE,)),
            Feature("eigenvalue tests", EigenvalueTests()),
            Feature("Swain's test", (SWAIN,)),
            Feature("Browne's NT tests", RESIDUAL_TESTS[:2]),
            Feature("Browne's ADF test", RESIDUAL_TESTS[2:]),
        ),
    )]
    bootstrap: Annotated[int, Option(1000, count_from(2), "The number of bootstrap draws.")]


class SamOptions(TypedDict, total=False):
    sam_method: Annotated[str | None, Option(
        None, one_of("local", "global", later="fsr cfsr"),
        "Estimate by SAM, with the structural part fitted to the factors' estimated moments or to the whole data. "
        "sam() and estimator='SAM' make it 'local'.",
        (Feature("global SAM", ("global",)),),
    )]
    mm_list: Annotated[Sequence[str | Sequence[str]] | Mapping[str, str | Sequence[str]] | None, Option(
        None, MM_LIST, "The factors of each measurement block, as in [['f1', 'f2'], 'f3'] or ['f1 + f2', 'f3']. By "
        "default, factors share one only if an indicator, a residual covariance, a label or a constraint links them.",
    )]
    mm_args: Annotated[Mapping[str, Any] | Sequence[str] | None, Option(
        None, MM_ARGS, "For the measurement blocks: 'bounds' (by default those given, or 'wide.zerovar') and "
        "'estimator' (only 'ML').",
    )]
    struc_args: Annotated[Mapping[str, Any] | Sequence[str] | None, Option(
        None, STRUC_ARGS, "For the structural part: 'estimator' (only 'ML').",
    )]
    local_options: Annotated[Mapping[str, Any] | Sequence[str] | None, Option(
        None, LOCAL_OPTIONS, "For local SAM: 'M_method' ('ML', 'GLS' or 'ULS'), 'lambda_correction' (True) and "
        "'alpha_correction' (0), as a dict or as in 'alpha_correction=2'.",
        (Feature("local_options"),),
    )]


class ScriptOptions(TypedDict, total=False):
    mimic: Annotated[str, Option(
        "lavaan", one_of("lavaan", "Mplus", "EQS", "LISREL", later="lm regression"),
        "Follow another program's defaults and formulas, as far as lavaan does.",
        (Feature("mimic", ("Mplus", "EQS", "LISREL")), Feature("mimic of Mplus", ("Mplus",))),
    )]
    start: Annotated[Any, Option(
        None, START, "Start values: those of a fit or a parameter table, for the parameters that it has, or 'simple'.",
        (Feature("start"),),
    )]


class SeedOptions(TypedDict, total=False):
    seed: Annotated[int | None, Option(None, count_from(0), "Seeds the bootstrap, and a rotation's starts.")]
# fmt: on


class TableOptions(ModelOptions, EqualityOptions, total=False):
    """The options of `lavaanify`."""


class StudyOptions(ModelOptions, MethodOptions, total=False):
    """The options that `study`, `compare` and `invariance` share."""


class CompareOptions(
    StudyOptions,
    EqualityOptions,
    GroupOptions,
    CaseOptions,
    MomentOptions,
    ScriptOptions,
    SeedOptions,
    SamOptions,
    total=False,
):
    """The options of `compare`."""


class InvarianceOptions(
    StudyOptions, EstimatorOptions, CaseOptions, MomentOptions, ScriptOptions, SeedOptions, total=False
):
    """The options of `invariance`."""


class FitOptions(EstimatorOptions, CompareOptions, total=False):
    """All options. Once resolved, each is present and holds its checked value."""


def options_of(*kinds: type) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for kind in kinds for name, hint in kind.__annotations__.items()}


SECTIONS = {
    "Data": options_of(GroupOptions, CaseOptions, MomentOptions),
    "Estimation": options_of(EstimatorOptions, MethodOptions, ScriptOptions, SeedOptions),
    "Structural after measurement": options_of(SamOptions),
    "The parameter table": options_of(TableOptions),
}
OPTIONS = {name: option for section in SECTIONS.values() for name, option in section.items()}
FUNCTIONS = ("sem", "cfa", "growth", "lavaan")
FILE_OPTIONS = ("sep", "decimal", "encoding", "sheet", "header_row")  # which only `read_data` takes
