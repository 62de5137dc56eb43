"""Checking that a call's options suit each other, the model and the data."""

from collections.abc import Mapping
from typing import Any

from lavpy.errors import OptionError
from lavpy.estimators.method import Method
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.group import Group
from lavpy.model.constraints import Constraints
from lavpy.options.declared import FitOptions
from lavpy.options.features import constraint_features, estimator_features, option_features
from lavpy.options.methods import choose_method
from lavpy.options.resolve import resolve_options
from lavpy.partable.table import ParameterTable
from lavpy.refusals import named, refuse_clashes


def check_compatibility(
    options: FitOptions,
    method: Method,
    kind: type[Group],
    table: ParameterTable | None = None,
    constraints: Constraints | None = None,
) -> None:
    """Raise an error that names two features that clash, or an option that lacks another."""
    features = estimator_features(options, method, kind) | option_features(options, method)
    features |= constraint_features(constraints) | named(*kind.features) | (table.features if table else {})
    if kind.has_normal_theory:
        _check_continuous_data_are_meant(options, method)
    elif "residuals" in options["group_equal"]:
        features |= named("equal ordinal residuals")
    if kind.models_clusters:  # the feature "cluster" is a fit of one level that only allows for the clusters
        features.pop("cluster", None)
    refuse_clashes(features)
    if kind.models_clusters and options["cluster"] is None:
        raise OptionError("A model with 'level:' blocks needs cluster=, the column that names each case's cluster.")
    if "aux" in features and "FIML" not in features:
        default = " (the default)" if options["missing"] == "listwise" else ""
        raise OptionError(f"aux needs missing='fiml' instead of missing='{options['missing']}'{default}.")


def check_latent_products(options: FitOptions, method: Method) -> None:
    refuse_clashes(option_features(options, method) | named("latent products"))


def check_poolable(function: str, given: Mapping[str, Any]) -> None:
    """Before any imputation is fitted, refuse the intervals and tests that cannot be pooled."""
    options = resolve_options(function, {name: given.get(name) for name in ("small_sample", "intervals", "test")})
    refuse_clashes(option_features(options, choose_method(options, CompleteGroup)) | named("imputed data"))


def _check_continuous_data_are_meant(options: FitOptions, method: Method) -> None:
    """These options suggest that the user forgot `ordered=`, which would then be the cause of any clash."""
    if method.discrepancy.name == "DWLS" and options["ordered"] is not False:
        raise OptionError(
            f"estimator='{options['estimator']}' is meant for ordinal data, but no variable is ordered. Name the items "
            "with ordered=[...] or ordered=True, or confirm that the data are continuous with ordered=False."
        )
    if options["parameterization"] == "theta" or "thresholds" in options["group_equal"]:
        raise OptionError(
            "parameterization='theta' and equal thresholds need ordered variables. Name them with ordered=."
        )
