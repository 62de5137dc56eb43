"""`Study`: the table of a Monte Carlo study, which keeps its replications so that it can be summarized again."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from lavpy.errors import OptionError
from lavpy.inference.intervals.wald import wald_estimates
from lavpy.options.values import choice, flag, probability
from lavpy.report.plots import plot_study
from lavpy.simulation.metrics import METRICS, interval_performance, performance, rejection_rate, share, with_errors
from lavpy.simulation.records import INTERVAL, as_columns, as_records, columns_of_format_1
from lavpy.storage.formats import checked_format
from lavpy.storage.old_pickles import end_loading
from lavpy.storage.pickling import Stored
from lavpy.storage.plain import from_plain, to_plain
from lavpy.support.arrays import Flags, Floats
from lavpy.support.keywords import ChecksKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ("population", "distribution", "n", "estimator")
_PLOTTED = (*METRICS, "width", "power", "no_interval", "rejection", "converged", "acceptable")
_FORMAT = 2  # of a pickle, which holds `Study._stored` and the table as it stands
_SAME: Any = object()


def check_rules(trim: object, se_limit: object, acceptable_only: object, level: object) -> dict[str, Any]:
    if not isinstance(trim, Real) or not 0 <= float(trim) < 0.5:
        raise OptionError(f"trim is the share cut from each tail, from 0 up to 0.5, not {trim!r}.")
    if se_limit is not None and not (isinstance(se_limit, Real) and float(se_limit) > 0):
        raise OptionError(f"se_limit must be a positive number or None, not {se_limit!r}.")
    checked = {"acceptable_only": flag("acceptable_only", acceptable_only), "level": probability("level", level)}
    return {"trim": trim, "se_limit": se_limit, **checked}


class Study(Stored, ChecksKeywords, pd.DataFrame):
    """The DataFrame that `study` returns. docs/simulation.md explains its columns."""

    _metadata: ClassVar[list[str]] = ["_stored"]
    _stored: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return to_plain(self._stored | {"table": self})

    def __setstate__(self, state: dict[str, Any]) -> None:
        end_loading(id(self))
        if checked_format(state.get("_stored", state).get("format"), _FORMAT, "study") == 1:
            super().__setstate__(state)  # type: ignore[misc]
            stored = self._stored
            runs = [run | {"records": columns_of_format_1(run["records"])} for run in stored["runs"]]
        else:
            stored = from_plain(state)
            table, runs = stored.pop("table"), stored["runs"]
            super().__init__(table)  # type: ignore[call-arg]
            self.attrs = table.attrs
        self._stored = stored | {"format": _FORMAT, "runs": [_with_all_columns(run) for run in runs]}

    def summarize(
        self,
        *,
        trim: float = _SAME,
        se_limit: float | None = _SAME,
        acceptable_only: bool = _SAME,
        level: float = _SAME,
    ) -> "Study":
        """The table under other rules, without fitting anything again.

        Parameters
        ----------
        trim : float
            The share cut from each tail of a parameter's estimates before bias and RMSE are taken.
        se_limit : float or None
            An estimate is acceptable if it converged, implies a positive definite covariance matrix, and all its
            standard errors are finite and below this limit.
        acceptable_only : bool
            Use only the acceptable estimates, rather than all that converged.
        level : float
            Of the intervals; tests reject below 1 - `level`. Only a study of Wald intervals can change it.
        """
        given = {"trim": trim, "se_limit": se_limit, "acceptable_only": acceptable_only, "level": level}
        changed = {name: value for name, value in given.items() if value is not _SAME}
        return study_of(self._stored["runs"], check_rules(**self._stored["rules"] | changed))

    def replications(self) -> pd.DataFrame:
        """Every estimate with its standard error, limits and p-value, and its fit's status, time and test."""
        frames = []
        for run in self._stored["runs"]:
            status = run["records"]
            estimates, errors = status["est"], status["se"]
            flags = {"converged": status["converged"] > 0, "acceptable": _acceptable(run, self._stored["rules"])}
            of_fits = {
                "replication": np.arange(len(estimates)),
                **flags,
                "failed_refits": status["failed_refits"].astype(int),
                "seconds": status["seconds"],
            }
            columns = {name: np.repeat(values, estimates.shape[1]) for name, values in of_fits.items()}
            values = {"parameter": run["parameters"] * len(estimates), "est": estimates.ravel(), "se": errors.ravel()}
            values |= {name: limits.ravel() for name, limits in _intervals(run, self._stored["rules"]["level"]).items()}
            values["test_pvalue"] = np.repeat(status["test_pvalue"], estimates.shape[1])
            frames.append(pd.DataFrame(dict(zip(_KEYS, run["keys"], strict=True)) | columns | values))
        return pd.concat(frames, ignore_index=True)

    def plot(  # type: ignore[override]
        self,
        metric: str = "rel_mean_bias",
        parameters: Sequence[str] | None = None,
        estimators: Sequence[str] | None = None,
    ) -> "Figure":
        """Plot a metric against sample size, with a line for each estimator.

        Parameters
        ----------
        metric : str
            The column to plot.
        parameters, estimators : list, optional
            Those to show; by default all.
        """
        metric, table = choice("metric", metric, _PLOTTED), pd.DataFrame(self)
        if metric not in table:
            raise OptionError(f"This table has no column '{metric}'. summarize() gives one with all columns.")
        for column, wanted in (("parameter", parameters), ("estimator", estimators)):
            if wanted is not None:
                known = list(table[column].unique())
                names = [wanted] if isinstance(wanted, str) else wanted
                chosen = [name if name in known else choice(f"The {column}", name, known) for name in names]
                table = pd.concat([table[table[column] == name] for name in chosen or known])
        if metric == "rejection":  # the same for all parameters
            table = table.drop_duplicates(list(_KEYS)).assign(parameter="Model test")
        level = self._stored["rules"]["level"]
        ideals = {"coverage": level, "underestimation": 0.5, "converged": 1, "acceptable": 1}
        ideals |= {"power": 1 - level, "rejection": 1 - level}
        return plot_study(table, metric, ideals.get(metric, 0.0))


def study_of(runs: list[dict[str, Any]], rules: dict[str, Any]) -> Study:
    table = Study([row for run in runs for row in _rows(run, rules)])
    table._stored = {"format": _FORMAT, "runs": runs, "rules": rules}
    return table


def _with_all_columns(run: dict[str, Any]) -> dict[str, Any]:
    records = run["records"]
    older: dict[str, Any] = {"level": None, "n_raw": len(run["parameters"]), "thresholds": []}
    return older | run | {"records": as_columns(as_records(records, *records["est"].shape)) | records}


def _acceptable(run: dict[str, Any], rules: dict[str, Any]) -> Flags:
    status = run["records"]
    is_within = status["se"] < (rules["se_limit"] or math.inf)
    is_within[:, run["thresholds"]] |= np.isnan(status["est"][:, run["thresholds"]])  # no case lies beyond them
    within_limit = is_within[:, : run["n_raw"]].all(axis=1)
    return (status["converged"] > 0) & (status["positive_definite"] > 0) & within_limit


def _intervals(run: dict[str, Any], level: float) -> dict[str, Floats]:
    records = run["records"]
    if run["level"] is None:
        records = wald_estimates(records["est"], records["se"], level)._asdict()
    elif not math.isclose(level, run["level"], rel_tol=1e-12):
        raise OptionError(
            f"The intervals of '{run['keys'][-1]}' were computed at level={run['level']:g}, and only Wald intervals "
            f"carry over to another. Run the study again with level={level:g}."
        )
    return {name: records[name] for name in INTERVAL}


def _rows(run: dict[str, Any], rules: dict[str, Any]) -> Iterator[dict[str, Any]]:
    status, acceptable = run["records"], _acceptable(run, rules)
    estimates, errors = status["est"], status["se"]
    used = acceptable if rules["acceptable_only"] else status["converged"] > 0
    shares = {
        "converged": status["converged"] > 0,
        "acceptable": acceptable,
        "acceptable_strict": acceptable & (status["failed_refits"] == 0),
    }
    rates = with_errors({name: share(flags) for name, flags in shares.items()})
    level = rules["level"]
    lower, upper, pvalues = (values[used] for values in _intervals(run, level).values())
    rejection = rejection_rate(status["test_pvalue"][used], level)
    for i, (parameter, truth) in enumerate(zip(run["parameters"], run["true"], strict=True)):
        # A negative variance cannot standardize, and a threshold needs cases on both sides.
        always_exists = i < run["n_raw"] and i not in run["thresholds"]
        counted = used if always_exists else used & np.isfinite(estimates[:, i])
        keys = dict(zip(_KEYS, run["keys"], strict=True)) | {
            "parameter": parameter,
            "true": truth,
            "used": int(counted.sum()),
        }
        of_estimates = performance(estimates[counted, i], errors[counted, i], truth, rules["trim"], level)
        of_intervals = interval_performance(lower[:, i], upper[:, i], pvalues[:, i], truth, level)
        if always_exists and run["level"] is None:  # this coverage is NaN if a standard error is missing
            del of_intervals["coverage"], of_intervals["coverage_mcse"]
        yield keys | of_estimates | rates | of_intervals | rejection
