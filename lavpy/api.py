"""The functions that users call."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, Unpack

import pandas as pd

from lavpy.fit import Fit, fit_model
from lavpy.limits import MAX_GROUPS
from lavpy.options.declared import PRESETS, FitOptions, Options, TableOptions
from lavpy.options.resolve import check_option_names, resolve_options
from lavpy.options.values import flag, whole_number
from lavpy.partable.frames import to_frame
from lavpy.partable.groups import count_blocks
from lavpy.partable.names import warn_of_variables_as_labels
from lavpy.pipeline import read_model
from lavpy.syntax.parser import parse

Function = TypeVar("Function", bound=Callable[..., Any])


def _shows_options(defaults: dict[str, Any]) -> Callable[[Function], Function]:
    """Spell `**options` out in the function's signature, for `help()` and tab completion."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *leading, _ = signature.parameters.values()
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=v) for name, v in defaults.items()]
        function.__signature__ = signature.replace(parameters=[*leading, *keywords])  # type: ignore[attr-defined]
        return function

    return decorate


@_shows_options(vars(Options()) | PRESETS["sem"])
def sem(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a structural equation model.

    As in lavaan, each factor's first loading is fixed at 1, variances are free, and exogenous factors covary,
    as do final outcomes.

    Parameters
    ----------
    model : str or DataFrame
        Text in lavaan's syntax, or a parameter table.
    data : DataFrame, dict or path, optional
        One row a case: a pandas or polars frame, a dict of columns, or a file that `read_data` can read.
    sample_cov, sample_mean, sample_nobs : optional
        Instead of `data`: a labelled covariance matrix, the means, and the number of cases.
    estimator : str
        "ML" by default, and "WLSMV" for ordinal data. For small samples: "eRBM", "iRBM", "bootstrap", "jackknife",
        "Ozenne" and "REML". Also lavaan's "MLR", "MLM", "GLS", "WLS", "ULS" and their relatives.
    missing : {"listwise", "fiml", "fiml.x", "pairwise"}
        By default, cases with a missing value on a model variable are dropped.
    ordered : bool or list
        The ordinal variables, besides any ordered categoricals.
    group, group_equal : optional
        The column that splits the cases into groups, and the kinds of parameter that are equal across them.
    bounds : {"none", "standard", "wide", "wide.zerovar", "pos.var", "pos.ov.var", "pos.lv.var"}
        Limits on the estimates, taken from the data. "standard" helps in small samples.
    se : {"standard", "robust", "bootstrap", "none", ...}
        By default "standard" for ML, and the sandwich for eRBM and iRBM.
    meanstructure, std_lv, orthogonal, fixed_x, ...
        lavaan's other options, with underscores for dots; docs/options.md lists them.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import lavpy
    >>> fit = lavpy.sem("f =~ y1 + y2 + y3 + y4; f ~ x1", lavpy.datasets.political_democracy())
    >>> print(fit.coef()[["f=~y2", "f~x1"]].round(2).to_string())
    f=~y2    1.40
    f~x1     1.35
    """
    return fit_model("sem", model, data, dict(options))


@_shows_options(vars(Options()) | PRESETS["cfa"])
def cfa(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a confirmatory factor model. Arguments and defaults are those of `sem`."""
    return fit_model("cfa", model, data, dict(options))


@_shows_options(vars(Options()) | PRESETS["growth"])
def growth(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a latent growth model: like `sem`, but with free latent means and observed intercepts of zero."""
    return fit_model("growth", model, data, dict(options))


@_shows_options(vars(Options()) | PRESETS["lavaan"])
def lavaan(model: str | pd.DataFrame, data: object = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a model as written: like `sem`, but nothing is freed or fixed unless an `auto_*` option says so."""
    return fit_model("lavaan", model, data, dict(options))


_TABLE_DEFAULTS = {name: getattr(Options(), name) for name in TableOptions.__annotations__} | {"fixed_x": False}


@_shows_options(_TABLE_DEFAULTS)
def lavaanify(
    model: str | pd.DataFrame, *, auto: bool = False, ngroups: int | None = None, **options: Unpack[TableOptions]
) -> pd.DataFrame:
    """The parameter table of a model, without data.

    As in lavaan, nothing is freed or fixed by default. `auto=True` applies the defaults of `sem`, `fixed_x` aside.
    `ngroups` is the number of groups, by default that of the model's `group:` blocks or 1.

    Examples
    --------
    >>> import lavpy
    >>> print(lavpy.lavaanify("y ~ b*x", auto=True)[["lhs", "op", "rhs", "free", "label"]])
      lhs  op rhs  free label
    0   y   ~   x     1     b
    1   y  ~~   y     2
    2   x  ~~   x     3
    """
    check_option_names("lavaanify", options, ["auto", "ngroups", *_TABLE_DEFAULTS])
    settings = resolve_options("sem" if flag("auto", auto) else "lavaan", {"fixed_x": False, **options})
    if ngroups is None:
        ngroups = count_blocks(parse(model)) or 1 if isinstance(model, str) else 1
    labels = tuple(str(number + 1) for number in range(whole_number("ngroups", ngroups, 1, MAX_GROUPS)))
    table = read_model(model, settings, labels if len(labels) > 1 else ("",))
    warn_of_variables_as_labels(table)
    return to_frame(table)
