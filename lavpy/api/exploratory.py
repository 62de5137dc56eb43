"""`efa`: exploratory factor models with several numbers of factors."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from lavpy.data.categories import ordered_columns
from lavpy.data.covariances import by_group
from lavpy.errors import (
    CombinationError,
    DataError,
    ModelError,
    OptionError,
    did_you_mean,
    listing,
    noting_warnings,
    quietly,
    sentences,
    warn,
)
from lavpy.files.frames import as_frame
from lavpy.options.declared import FitOptions
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import defaults_of, resolve_options
from lavpy.options.rotation import rotation_settings
from lavpy.options.values import column_name, one_or_more, whole_number
from lavpy.partable.exploratory import describe_most_factors, most_factors
from lavpy.pipeline.copies import detached
from lavpy.results.exploration import Exploration
from lavpy.results.fit import fit_model
from lavpy.results.imputations import is_imputed


@shows_options(FitOptions, defaults_of("sem"))
def efa(
    data: object = None,
    nfactors: int | Sequence[int] = 1,
    *,
    ov_names: Sequence[str] | None = None,
    **options: Unpack[FitOptions],
) -> Exploration:
    """Exploratory factor analysis, with standard errors and fit measures.

    Parameters
    ----------
    data : DataFrame, dict or path, optional
        As for `sem`. Without it, pass `sample_cov` and `sample_nobs`.
    nfactors : int or list
        The numbers of factors to fit.
    ov_names : list, optional
        The items; by default all columns but those of groups, clusters, weights and `aux`.

    Returns
    -------
    Exploration

    Notes
    -----
    The other keyword arguments are the options of `sem`, such as `rotation`, `ordered` and `missing`. As in lavaan,
    `bounds` is 'pos.var' by default.

    Examples
    --------
    >>> import lavpy
    >>> found = lavpy.efa(lavpy.datasets.holzinger_swineford().loc[:, "x1":"x6"], nfactors=[1, 2])
    >>> print(found.to_cfa(2))
    f1 =~ x3 + x1 + x2
    f2 =~ x5 + x4 + x6
    """
    if isinstance(data, str) and "=~" in data:
        raise OptionError("efa() takes the data and no model. Fit model text with efa() blocks by sem(model, data).")
    if is_imputed(data):
        missing = "pairwise" if _has_ordinal_items(data, options) else "fiml"
        raise CombinationError(
            f"efa() cannot be combined with imputed data sets yet. Use missing='{missing}' on the incomplete data."
        )
    with noting_warnings() as notes:
        frame = None if data is None else as_frame(data)
    return explore(frame, nfactors, ov_names, options, tuple(notes))


def _has_ordinal_items(imputations: Sequence[object], given: Mapping[str, Any]) -> bool:
    with quietly():
        ordered = resolve_options("efa", {"ordered": given.get("ordered")})["ordered"]
        return bool(ordered or (ordered is not False and imputations and ordered_columns(as_frame(imputations[0]))))


def explore(
    frame: pd.DataFrame | None, nfactors: object, ov_names: object, given: Mapping[str, Any], notes: tuple[str, ...]
) -> Exploration:
    """`notes` are the warnings from reading the data."""
    given = detached(dict(given))
    with quietly():
        options = resolve_options("efa", given)
    items = _items(frame, ov_names, options)
    counts = sorted({whole_number("nfactors", count, 1) for count in one_or_more("nfactors", nfactors)})
    if not counts:
        raise OptionError("nfactors must hold at least one number.")
    if counts[-1] > most_factors(len(items)):
        raise ModelError(
            f"nfactors={counts[-1]} is too many factors for the items. {describe_most_factors(len(items))}"
        )
    _check_orthogonality(options, counts[-1])
    if given.get("bounds") is None and not options["small_sample"]:
        given["bounds"] = "pos.var"
    prefix = "f"
    while any(re.fullmatch(rf"{prefix}\d+", name) for name in (items if frame is None else map(str, frame.columns))):
        prefix += "f"
    factors, fits = [f"{prefix}{k + 1}" for k in range(counts[-1])], {}
    for m in counts:
        settings = dict(given)
        if options["group_partial"]:
            settings["group_partial"] = _without(factors[m:], options["group_partial"])
        try:
            with quietly(), noting_warnings() as issued:
                fits[m] = fit_model("sem", _model(factors[:m], items), frame, settings, notes)
        except DataError as error:
            if ov_names is not None or not any(f"'{item}'" in str(error) for item in items):
                raise
            raise DataError(f"{error} Every column counts as an item unless ov_names lists the items.") from None
        for message in issued:
            if message not in fits[m].warnings:  # it concerns the call itself, and so all solutions
                warn(message)
    exploration = Exploration(fits)
    for message in exploration.warnings:
        if message not in notes:
            warn(message)
    return exploration


def _check_orthogonality(options: FitOptions, nfactors: int) -> None:
    if (
        nfactors > 1
        and (options["orthogonal"] or options["orthogonal_x"])
        and not rotation_settings(options).orthogonal
    ):
        raise OptionError(
            f"In efa() the rotation decides whether factors correlate, not "
            f"{'orthogonal' if options['orthogonal'] else 'orthogonal_x'}=True. Pass rotation='varimax' instead, or "
            "another orthogonal rotation."
        )


def _without(factors: Sequence[str], parameters: Sequence[str]) -> list[str]:
    """The parameters that involve none of these factors, which a solution with fewer factors lacks."""
    return [name for name in parameters if not set(factors) & set(re.findall(r"[\w.]+", name))]


def _model(factors: Sequence[str], items: Sequence[str]) -> str:
    return " + ".join(f'efa("efa")*{factor}' for factor in factors) + " =~ " + " + ".join(items)


def _items(frame: pd.DataFrame | None, ov_names: object, options: FitOptions) -> list[str]:
    if frame is None and options["sample_cov"] is None:
        raise DataError("No data were given. Pass a DataFrame as data, or sample_cov with sample_nobs.")
    if frame is None:
        inputs = by_group(options["sample_cov"], options["sample_mean"], options["sample_nobs"], options["group_label"])
        frame = next(iter(inputs.values()))[0]
    columns = list(map(str, frame.columns))
    if ov_names is None:
        design = (options["group"], options["cluster"], options["sampling_weights"], *options["aux"])
        items = [name for name in columns if name not in design]
    else:
        items = [column_name("Each of ov_names", name) for name in one_or_more("ov_names", ov_names)]
    if absent := [name for name in items if name not in columns]:
        raise DataError(sentences(f"The data have no column {listing(absent)}.", did_you_mean(absent[0], columns)))
    if repeated := [name for name in dict.fromkeys(items) if items.count(name) > 1]:
        raise DataError(f"{listing(repeated)} is among the items twice.")
    if unusable := [name for name in items if name == "NA" or not re.fullmatch(r"(?!\.?\d)[\w.]+", name)]:
        raise DataError(
            f"A model cannot name the column {listing(unusable)}. Rename it with letters, digits, '_' and '.' alone, "
            "or name the items with ov_names."
        )
    return items
