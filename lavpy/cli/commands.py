"""What each command prints. It returns that text, and whether every fit converged."""

import codecs
import json
import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from lavpy.api.comparison import compare
from lavpy.api.exploratory import explore
from lavpy.api.fitting import lavaanify
from lavpy.cli.arguments import READING, SHOWING
from lavpy.errors import ModelError, OptionError, noting_warnings
from lavpy.files.reading import read_data
from lavpy.options.declared import TableOptions, options_of
from lavpy.options.resolve import defaults_of
from lavpy.partable.groups import count_blocks
from lavpy.report.exports import plain, to_csv
from lavpy.report.markup import html_page
from lavpy.report.summary import Summary
from lavpy.report.workbook import save_workbook, workbook_bytes, workbook_path
from lavpy.results.estimates import results_of
from lavpy.results.fit import Fit, fit_model
from lavpy.results.sheets import exploration_sheets, sheets_of, with_group_labels
from lavpy.syntax.parser import parse
from lavpy.version import __version__

Flags = dict[str, Any]

_JSON_FORMAT = 1
_PLOTS = ("plot", "scree")


def _take(flags: Flags, names: tuple[str, ...]) -> Flags:
    return {name: flags.pop(name) for name in names if name in flags}


def read_model_file(path: str) -> str:
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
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
    path, data = workbook_path(flags.pop("output")), Path(flags["data"]).expanduser()
    if path.exists() and data.exists() and path.samefile(data):
        raise OptionError(f"--output would replace the data file '{path}'. Choose another name.")
    return path


def _write_workbook(sheets: dict[str, pd.DataFrame], target: Path | None) -> str:
    """It leaves no text to print."""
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


def _save_figure(figure: Any, path: Path, what: str) -> None:
    try:
        figure.savefig(path, dpi=200)
    except (OSError, RuntimeError, ValueError) as error:
        raise OptionError(f"The {what} cannot be saved as '{path}': {error}") from None


def run_fit(model: str, flags: Flags, style: str) -> tuple[str, bool]:
    target = _workbook_target(flags, style)
    path, reading = flags.pop("data"), _take(flags, READING)
    shown, picture = _take(flags, SHOWING), flags.pop("plot", None)
    with noting_warnings() as notes:
        data = read_data(Path(path), **reading)
    fit = fit_model(flags.pop("type"), model, data, flags, tuple(notes))
    if picture is not None and fit.converged:
        _save_diagrams(fit, Path(picture), shown.get("standardized", False))
    if style == "xlsx":
        return _write_workbook(sheets_of(fit), target), fit.converged
    if style not in ("csv", "json"):
        return _written(fit.summary(**shown), style), fit.converged
    estimates = with_group_labels(fit, fit.parameter_estimates(standardized=shown.get("standardized", False)))
    if style == "csv":
        if shown.keys() & {"fit_measures", "rsquare"}:
            raise OptionError("CSV holds only the table of estimates. For fit measures or R-squared use --format json.")
        return to_csv(estimates), fit.converged
    status = {"converged": fit.converged, "admissible": fit.admissible, "warnings": list(fit.warnings)}
    return _json(**status, fit_measures=fit.fit_measures(), rsquare=fit.rsquare(), parameters=estimates), fit.converged


def _save_diagrams(fit: Fit, path: Path, standardized: bool) -> None:
    """With several groups, the files are numbered."""
    labels = results_of(fit).group_labels
    for number, label in enumerate(labels, start=1):
        figure = fit.plot(standardized=standardized, group=label or None)
        _save_figure(figure, path if len(labels) == 1 else path.with_stem(f"{path.stem}-{number}"), "diagram")


def run_compare(model: str, flags: Flags, style: str) -> tuple[str, bool]:
    target = _workbook_target(flags, style)
    with noting_warnings() as notes:
        table = compare(model, read_data(flags.pop("data"), **_take(flags, READING)), **flags)
    estimates = table[[name for name in table.columns if f"se_{name}" in table.columns]]
    converged = bool(estimates.notna().any().all())
    if style == "xlsx":
        return _write_workbook({"Comparison": table, "Warnings": pd.DataFrame({"warning": notes})}, target), converged
    return _table(pd.DataFrame(table), style), converged


def run_efa(flags: Flags, style: str) -> tuple[str, bool]:
    target, shown, files = _workbook_target(flags, style), _take(flags, ("cutoff", "sort")), _take(flags, _PLOTS)
    counts, items, to_cfa = flags.pop("nfactors", [1]), flags.pop("ov_names", None), flags.pop("to_cfa", False)
    if to_cfa and (style != "text" or len(set(counts)) > 1):
        raise OptionError("--to-cfa prints one model as text, so it needs one number in --nfactors and no --format.")
    with noting_warnings() as notes:
        data = read_data(Path(flags.pop("data")), **_take(flags, READING))
    found = explore(data, counts, items, flags, tuple(notes))
    solved = [m for m, fit in found.items() if fit.converged]
    if "scree" in files:
        _save_figure(found.plot_scree(), Path(files["scree"]), "scree plot")
    for m in solved if "plot" in files else ():
        path = Path(files["plot"])
        _save_figure(found.plot_loadings(m, **shown), path.with_stem(path.stem + f"-{m}" * (len(found) > 1)), "plot")
    converged = len(solved) == len(found)
    if to_cfa:
        return found.to_cfa(**_take(shown, ("cutoff",))) + "\n" if converged else "", converged
    if style not in ("csv", "json", "xlsx"):
        return _written(found.summary(**shown), style), converged
    sheets = exploration_sheets(found)
    if style == "json":
        parts = {title.lower().replace(" ", "_"): table for title, table in sheets.items()}
        return _json(converged=converged, **parts | {"warnings": list(found.warnings)}), converged
    return to_csv(sheets["Loadings"]) if style == "csv" else _write_workbook(sheets, target), converged


def run_check(model: str, flags: Flags, style: str) -> tuple[str, bool]:
    function = flags.pop("type")
    if "group_equal" in flags and "ngroups" not in flags and not count_blocks(parse(model)):
        raise OptionError("--group-equal needs several groups. Give their number with --ngroups.")
    defaults: Flags = {name: defaults_of(function)[name] for name in options_of(TableOptions)} | {"fixed_x": True}
    table = lavaanify(model, auto=function != "lavaan", **defaults | flags)
    unused = [side for side in ("lower", "upper") if style == "text" and (table[side].abs() == math.inf).all()]
    return _table(table.drop(columns=unused), style), True
