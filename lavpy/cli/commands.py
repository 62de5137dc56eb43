"""What each command prints and draws."""

import codecs
import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from lavpy.api.comparison import compare
from lavpy.api.exploratory import explore
from lavpy.api.fitting import lavaanify
from lavpy.cli.arguments import READING, SHOWING
from lavpy.cli.pictures import Picture, diagrams, exploratory_plots
from lavpy.errors import ModelError, OptionError, noting_warnings
from lavpy.files.reading import read_data
from lavpy.options.declared import TableOptions, options_of
from lavpy.options.resolve import defaults_of
from lavpy.partable.groups import count_blocks
from lavpy.report.exports import plain, to_csv
from lavpy.report.markup import html_page
from lavpy.report.summary import Summary
from lavpy.report.workbook import save_workbook, workbook_bytes, workbook_path
from lavpy.results.base_fit import results_of
from lavpy.results.exploration import Exploration, exploration_sheets
from lavpy.results.fit import Fit, fit_model
from lavpy.results.sheets import fit_sheets, with_group_labels
from lavpy.support.paths import user_path
from lavpy.syntax.parser import parse
from lavpy.version import __version__

Flags = dict[str, Any]

_JSON_FORMAT = 1
_PLOTS = ("plot", "scree")


class Outcome(NamedTuple):
    text: str
    converged: bool = True  # whether every fit did
    pictures: Iterable[Picture] = ()


def _take(flags: Flags, names: tuple[str, ...]) -> Flags:
    return {name: flags.pop(name) for name in names if name in flags}


def read_model_file(path: str) -> str:
    try:
        content = sys.stdin.buffer.read() if path == "-" else user_path(path).read_bytes()
    except OSError as error:
        raise ModelError(f"The model file '{path}' cannot be read: {error.strerror}.") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content or path.lower().endswith((".csv", ".tsv")):
        raise ModelError(
            f"'{path}' is not a model in lavaan's syntax. The model file comes first, and the data file second."
        )
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # a wrong guess can only matter in a name, which then matches no column
        return content.decode("cp1252", errors="replace")


def _json(**parts: Any) -> str:
    return (
        json.dumps(plain({"format": _JSON_FORMAT, "lavpy": __version__, **parts}), indent=1, ensure_ascii=False) + "\n"
    )


def _table(table: pd.DataFrame, style: str) -> str:
    if style == "json":
        return _json(parameters=table)
    if style == "csv":
        return to_csv(table)
    settings: dict[str, Any] = {"index": False, "na_rep": "NA", "float_format": "{:.3f}".format}
    return html_page(table.to_html(border=0, **settings)) if style == "html" else table.to_string(**settings) + "\n"


def _workbook_target(flags: Flags, style: str) -> Path | None:
    """The file named by --output, checked before any work is done."""
    if "output" not in flags:
        if style == "xlsx" and sys.stdout.isatty():
            raise OptionError("A workbook cannot be shown in a terminal. Name its file with --output results.xlsx.")
        return None
    if style != "xlsx":
        raise OptionError(f"--output saves a workbook. To save --format {style}, redirect it with > FILE.")
    path, data = workbook_path(flags.pop("output")), user_path(flags["data"])
    if path.exists() and data.exists() and path.samefile(data):
        raise OptionError(f"--output would replace the data file '{path}'. Choose another name.")
    return path


def _write_workbook(sheets: dict[str, pd.DataFrame], target: Path | None) -> str:
    """Save the workbook, or write it to standard output. Returns "", since no text is left to print."""
    if target is None:
        sys.stdout.buffer.write(workbook_bytes(sheets))
    else:
        save_workbook(sheets, target)
    return ""


def _written(summary: Summary, style: str) -> str:
    writers = {
        "text": summary.__str__,
        "html": lambda: html_page(summary.to_html()),
        "markdown": summary.to_markdown,
        "latex": summary.to_latex,
    }
    return writers[style]()


def run_fit(model: str, flags: Flags, style: str) -> Outcome:
    target = _workbook_target(flags, style)
    path, reading = flags.pop("data"), _take(flags, READING)
    shown, picture = _take(flags, SHOWING), flags.pop("plot", None)
    if style == "csv" and shown.keys() & {"fit_measures", "rsquare"}:
        raise OptionError("CSV holds only the table of estimates. For fit measures or R-squared use --format json.")
    with noting_warnings() as notes:
        data = read_data(path, **reading)
    fit = fit_model(flags.pop("type"), model, data, flags, tuple(notes))
    text = _write_workbook(fit_sheets(results_of(fit)), target) if style == "xlsx" else _fit_text(fit, shown, style)
    return Outcome(text, fit.converged, diagrams(fit, picture, shown.get("standardized", False)))


def _fit_text(fit: Fit, shown: Flags, style: str) -> str:
    if style not in ("csv", "json"):
        return _written(fit.summary(**shown), style)
    estimates = with_group_labels(
        results_of(fit), fit.parameter_estimates(standardized=shown.get("standardized", False))
    )
    if style == "csv":
        return to_csv(estimates)
    status = {"converged": fit.converged, "admissible": fit.admissible, "warnings": list(fit.warnings)}
    return _json(**status, fit_measures=fit.fit_measures(), rsquare=fit.rsquare(), parameters=estimates)


def run_compare(model: str, flags: Flags, style: str) -> Outcome:
    target = _workbook_target(flags, style)
    with noting_warnings() as notes:
        table = compare(model, read_data(flags.pop("data"), **_take(flags, READING)), **flags)
    estimates = table[[name for name in table.columns if f"se_{name}" in table.columns]]
    converged = bool(estimates.notna().any().all())
    if style == "xlsx":
        sheets = {"Comparison": table, "Warnings": pd.DataFrame({"warning": notes})}
        return Outcome(_write_workbook(sheets, target), converged)
    return Outcome(_table(pd.DataFrame(table), style), converged)


def run_efa(flags: Flags, style: str) -> Outcome:
    target, shown, files = _workbook_target(flags, style), _take(flags, ("cutoff", "sort")), _take(flags, _PLOTS)
    counts, items, to_cfa = flags.pop("nfactors", [1]), flags.pop("ov_names", None), flags.pop("to_cfa", False)
    if to_cfa and (style != "text" or len(set(counts)) > 1):
        raise OptionError("--to-cfa prints one model as text, so it needs one number in --nfactors and no --format.")
    with noting_warnings() as notes:
        data = read_data(flags.pop("data"), **_take(flags, READING))
    exploration = explore(data, counts, items, flags, tuple(notes))
    converged = all(fit.converged for fit in exploration.values())
    if to_cfa:
        text = exploration.to_cfa(**_take(dict(shown), ("cutoff",))) + "\n" if converged else ""
    elif style == "xlsx":
        text = _write_workbook(exploration_sheets(exploration), target)
    else:
        text = _exploration_text(exploration, shown, style, converged)
    return Outcome(text, converged, exploratory_plots(exploration, files, shown))


def _exploration_text(exploration: Exploration, shown: Flags, style: str, converged: bool) -> str:
    if style not in ("csv", "json"):
        return _written(exploration.summary(**shown), style)
    sheets = exploration_sheets(exploration)
    if style == "csv":
        return to_csv(sheets["Loadings"])
    parts = {title.lower().replace(" ", "_"): table for title, table in sheets.items()}
    return _json(converged=converged, **parts | {"warnings": list(exploration.warnings)})


def run_check(model: str, flags: Flags, style: str) -> Outcome:
    function = flags.pop("type")
    if "group_equal" in flags and "ngroups" not in flags and not count_blocks(parse(model)):
        raise OptionError("--group-equal needs several groups. Give their number with --ngroups.")
    defaults: Flags = {name: defaults_of(function)[name] for name in options_of(TableOptions)} | {"fixed_x": True}
    table = lavaanify(model, auto=function != "lavaan", **defaults | flags)
    unused = [side for side in ("lower", "upper") if style == "text" and (table[side].abs() == math.inf).all()]
    return Outcome(_table(table.drop(columns=unused), style))
