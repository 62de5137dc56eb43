"""The lines and notes in which a summary or workbook says what was done, in lavaan's words where it has any."""

from collections.abc import Callable, Iterable, Iterator

from lavpy.inference.description import Description, ErrorFacts, GroupCounts, SamFacts, SampleFacts
from lavpy.report.layout import Fact, Value
from lavpy.rotation.settings import Settings as RotationSettings

Line = tuple[str, int | str]  # such as ("Estimator", "ML")

_CLUSTER_ROBUST = {"robust.huber.white": "Robust.cluster", "robust.sem": "Robust.cluster.sem"}


def as_facts(lines: Iterable[Line]) -> list[Fact]:
    return [Fact(name, (value,)) for name, value in lines]


def estimation_lines(description: Description) -> Iterator[Line]:
    if description.sam is not None:
        yield from _sam_lines(description.sam, description.estimator.correction)
    else:
        yield from _estimator_lines(description)
    if pooling := description.pooling:
        yield "Number of imputations pooled", pooling.n_imputations
        yield "Pooled test", pooling.test_method


def _estimator_lines(description: Description) -> Iterator[Line]:
    estimator, model = description.estimator, description.model
    yield "Estimator", estimator.name
    if estimator.penalty:
        yield "Plug-in penalty", "Custom" if estimator.penalty == "custom" else estimator.penalty
    yield "Optimization method", estimator.optimizer
    if model.n_auxiliary:
        yield "Number of auxiliary variables", model.n_auxiliary
    if model.rotation is not None:
        yield from rotation_lines(model.rotation)
    yield "Number of model parameters", model.n_parameters
    if model.n_equalities:
        yield "Number of equality constraints", model.n_equalities
    if model.n_inequalities:
        yield "Number of inequality constraints", model.n_inequalities


def _sam_lines(sam: SamFacts, correction: str | None) -> Iterator[Line]:
    yield "SAM method", "LOCAL" if sam.is_local else "GLOBAL"
    if sam.is_local:
        yield "Mapping matrix M method", sam.mapping
    if sam.alpha_correction:
        yield "Alpha correction", f"{sam.alpha_correction:g}"
    yield "Number of measurement blocks", sam.n_blocks
    yield "Estimator measurement part", "ML"
    yield "Estimator  structural part", "ML"
    if correction is not None:
        yield "Bias correction", correction.capitalize()


def rotation_lines(settings: RotationSettings) -> Iterator[Line]:
    method = settings.method
    if method == "none":
        yield "Rotation method", "NONE"
        return
    yield "Rotation method", f"{method.upper()} {'ORTHOGONAL' if settings.orthogonal else 'OBLIQUE'}"
    constants = {
        "geomin": ("Geomin epsilon", settings.geomin_epsilon),
        "bigeomin": ("Geomin epsilon", settings.geomin_epsilon),
        "oblimin": ("Oblimin gamma", settings.oblimin_gamma),
        "orthomax": ("Orthomax gamma", settings.orthomax_gamma),
        "cf": ("Crawford-Ferguson gamma", settings.cf_gamma),
        "promax": ("Promax kappa", settings.promax_kappa),
    }
    if method in constants:
        yield constants[method][0], f"{constants[method][1]:g}"
    yield "Rotation algorithm (rstarts)", f"GPA ({settings.rstarts})"
    yield "Standardized metric", str(settings.std_ov).upper()
    yield "Row weights", settings.row_weights.capitalize()


def sample_facts(sample: SampleFacts) -> Iterator[Fact]:
    groups = sample.groups

    def counts(
        title: str, of_group: Callable[[GroupCounts], tuple[Value, ...]], heads: tuple[str, ...] = (), per: str = ""
    ) -> Iterator[Fact]:
        if len(groups) > 1:
            yield Fact(f"{title}{per}:", heads)
            yield from (Fact(f"  {group.label}", of_group(group)) for group in groups)
            return
        if heads:
            yield Fact("", heads)
        yield Fact(title, of_group(groups[0]))

    if all(group.used == group.total for group in groups):
        yield from counts("Number of observations", lambda group: (group.used,), per=" per group")
    else:
        heads = ("Used", "Total")
        yield from counts("Number of observations", lambda group: (group.used, group.total), heads, per=" per group")
    if sample.cluster is not None:
        yield from counts(f"Number of clusters [{sample.cluster}]", lambda group: (group.clusters,))
    if groups[0].patterns is not None:
        yield from counts("Number of missing patterns", lambda group: (group.patterns or 0,), per=" per group")
    if sample.sampling_weights is not None:
        yield Fact("Sampling weights variable", (sample.sampling_weights,))


def uncertainty_lines(description: Description) -> Iterator[Line]:
    if description.errors.is_at_uncorrected:
        yield "Standard errors taken at", "ML estimate"
    if parameterization := description.model.parameterization:
        yield "Parameterization", parameterization.capitalize()
    yield from _error_lines(description.errors)
    if description.intervals not in ("wald", "bootstrap"):  # these two follow from the standard errors
        yield "Intervals and p-values", description.intervals.capitalize()
    if resampling := description.resampling:
        yield f"Number of requested {resampling.kind} draws", resampling.n_requested
        yield f"Number of successful {resampling.kind} draws", resampling.n_successful
    if description.pooling:
        yield "Pooled across imputations", "Rubin's rules"


def _error_lines(errors: ErrorFacts) -> Iterator[Line]:
    is_sandwich = errors.kind == "robust.huber.white" and not errors.is_cluster_robust
    if errors.is_cluster_robust:
        yield "Standard errors", _CLUSTER_ROBUST[errors.kind]
    else:
        yield "Standard errors", "Sandwich" if is_sandwich else errors.kind.capitalize()
    if errors.information == "restricted":
        yield "Information", "Observed (restricted)"
    elif errors.information == "all stages":
        yield "Information bread", "All stages"
    elif errors.information is not None:
        yield "Information bread" if is_sandwich else "Information", errors.information.capitalize()
        if errors.information == "observed":
            yield "Observed information based on", "Hessian"
        else:
            yield "Information saturated (h1) model", "Structured" if errors.has_structured_weights else "Unstructured"


def method_notes(description: Description) -> Iterator[str]:
    """The sentences at the foot of a summary."""
    for name, (first, second) in description.sample.codings.items():
        yield f"'{name}' is coded 1 for '{first}' and 2 for '{second}'."
    yield from description.estimator.remarks
    if description.needs_small_sample:
        yield "With so few cases for this model, intervals and tests mislead: consider small_sample=True."
    if sam := description.sam:
        if sam.is_local and description.has_test:
            yield "Under local SAM, the test and the fit measures are those of the structural part alone."
        if sam.has_products and description.sample.has_several_patterns:
            yield "With latent products, the estimates assume that values are missing completely at random."
    if pooling := description.pooling:
        if description.estimator.correction is not None:
            yield "The estimates are corrected in each imputation. The pooled test is of the uncorrected fits."
        if pooling.pools_residual_tests:
            yield "The pooled test is of Browne's residual-based statistics."
        if pooling.groups_differ:
            yield "The groups differ between imputations. The counts shown are those of the first."
