"""`sem` and its kin, which differ only in their defaults, and `lavaanify`."""

from typing import Any, Unpack, overload

import pandas as pd

from lavpy.estimators.method import Method
from lavpy.options.declared import FUNCTIONS, OPTIONS, FitOptions, TableOptions, options_of
from lavpy.options.documentation import shows_options
from lavpy.options.resolve import check_option_names, defaults_of, resolve_options
from lavpy.options.unused import without_unused
from lavpy.options.values import choice, flag, whole_number
from lavpy.partable.frames import to_frame
from lavpy.partable.groups import count_blocks
from lavpy.partable.names import warn_of_variables_as_labels
from lavpy.pipeline.model_table import table_as_written
from lavpy.results.fit import Fit
from lavpy.results.pooled_fit import PooledFit, fit_or_pool
from lavpy.support.limits import MAX_GROUPS
from lavpy.syntax.parser import parse

Model = str | pd.DataFrame
Imputations = list[Any] | tuple[Any, ...]


@overload
def sem(model: Model, data: Imputations, **options: Unpack[FitOptions]) -> PooledFit: ...  # type: ignore[overload-overlap]
@overload
def sem(model: Model, data: object = None, **options: Unpack[FitOptions]) -> Fit: ...
@shows_options(FitOptions, defaults_of("sem"))
def sem(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit | PooledFit:
    """Fit a structural equation model.

    As in lavaan, each factor's first loading is fixed at 1, variances are free, and exogenous factors covary,
    as do final outcomes.

    Parameters
    ----------
    model : str or DataFrame
        Text in lavaan's syntax, or a parameter table.
    data : DataFrame, dict, path or list, optional
        One row a case: a pandas or polars frame, a dict of columns, or a file that `read_data` can read.
        A list of these holds imputed data sets, each of which is fitted.
    {options}

    Returns
    -------
    Fit or PooledFit
        The latter for imputed data sets.

    Examples
    --------
    >>> import lavpy
    >>> fit = lavpy.sem("f =~ y1 + y2 + y3 + y4; f ~ x1", lavpy.datasets.political_democracy())
    >>> print(fit.coef()[["f=~y2", "f~x1"]].round(2).to_string())
    f=~y2    1.40
    f~x1     1.35
    """
    return fit_or_pool("sem", model, data, options)


@overload
def cfa(model: Model, data: Imputations, **options: Unpack[FitOptions]) -> PooledFit: ...  # type: ignore[overload-overlap]
@overload
def cfa(model: Model, data: object = None, **options: Unpack[FitOptions]) -> Fit: ...
@shows_options(FitOptions, defaults_of("cfa"))
def cfa(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit | PooledFit:
    """Fit a confirmatory factor model. Arguments and defaults are those of `sem`.

    Parameters
    ----------
    model, data
        As for `sem`, and so are the options.
    """
    return fit_or_pool("cfa", model, data, options)


@overload
def growth(model: Model, data: Imputations, **options: Unpack[FitOptions]) -> PooledFit: ...  # type: ignore[overload-overlap]
@overload
def growth(model: Model, data: object = None, **options: Unpack[FitOptions]) -> Fit: ...
@shows_options(FitOptions, defaults_of("growth"))
def growth(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit | PooledFit:
    """Fit a latent growth model: like `sem`, but with free latent means and observed intercepts of zero.

    Parameters
    ----------
    model, data
        As for `sem`, and so are the options.
    """
    return fit_or_pool("growth", model, data, options)


@overload
def lavaan(model: Model, data: Imputations, **options: Unpack[FitOptions]) -> PooledFit: ...  # type: ignore[overload-overlap]
@overload
def lavaan(model: Model, data: object = None, **options: Unpack[FitOptions]) -> Fit: ...
@shows_options(FitOptions, defaults_of("lavaan"))
def lavaan(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit | PooledFit:
    """Fit a model as written: like `sem`, but nothing is freed or fixed unless an `auto_*` option says so.

    Parameters
    ----------
    model, data
        As for `sem`, and so are the options.
    """
    return fit_or_pool("lavaan", model, data, options)


@shows_options(FitOptions, {**defaults_of("sem"), "sam_method": "local"})
def sam(model: str | pd.DataFrame, data: object = None, *, cmd: str = "sem", **options: Unpack[FitOptions]) -> Fit:
    """Fit the structural part after the measurement (SAM), with any latent products such as "f1:f2".

    Each measurement block is fitted by itself, so a fault elsewhere in the model does not reach it, and regressions
    vary less in small samples. Standard errors and the test allow for both steps. Under local SAM, the test and
    the fit measures are those of the structural part alone.

    Parameters
    ----------
    model, data
        As for `sem`, but not imputed data sets.
    cmd : {"sem", "cfa", "growth", "lavaan"}
        Whose defaults to use.
    {options}

    Examples
    --------
    >>> import lavpy
    >>> model = "ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem60 ~ b*ind60"
    >>> fit = lavpy.sam(model, lavpy.datasets.political_democracy())
    >>> print(fit.parameter_estimates().query("label == 'b'")[["est", "se"]].round(3).to_string(index=False))
      est    se
    1.448 0.386
    """
    check_option_names("sam", without_unused(options), ["cmd", *OPTIONS])
    method = "local" if options.get("sam_method") in (None, "default") else options["sam_method"]
    fit = fit_or_pool(choice("cmd", cmd, FUNCTIONS), model, data, {**options, "sam_method": method})
    assert isinstance(fit, Fit)  # a pooled fit refuses SAM
    return fit


@shows_options(TableOptions, {**defaults_of("lavaan"), "fixed_x": False})
def lavaanify(
    model: str | pd.DataFrame, *, auto: bool = False, ngroups: int | None = None, **options: Unpack[TableOptions]
) -> pd.DataFrame:
    """The parameter table of a model, without data.

    Parameters
    ----------
    model : str or DataFrame
        As for `sem`.
    auto : bool
        Apply the defaults of `sem`, `fixed_x` aside. Otherwise only the covariates' moments are free by default.
    ngroups : int, optional
        The number of groups; by default that of the model's `group:` blocks, or 1.

    Notes
    -----
    The other keyword arguments are the options of `sem` that shape the table.

    Examples
    --------
    >>> import lavpy
    >>> print(lavpy.lavaanify("y ~ b*x", auto=True)[["lhs", "op", "rhs", "free", "label"]])
      lhs  op rhs  free label
    0   y   ~   x     1     b
    1   y  ~~   y     2
    2   x  ~~   x     3
    """
    check_option_names("lavaanify", options, ["auto", "ngroups", *options_of(TableOptions)])
    settings = resolve_options("sem" if flag("auto", auto) else "lavaan", {"fixed_x": False, **options})
    if ngroups is None:
        ngroups = count_blocks(parse(model)) or 1 if isinstance(model, str) else 1
    labels = tuple(str(number + 1) for number in range(whole_number("ngroups", ngroups, 1, MAX_GROUPS)))
    table = table_as_written(model, settings, Method(), labels if len(labels) > 1 else ("",), None)
    warn_of_variables_as_labels(table)
    return to_frame(table)
