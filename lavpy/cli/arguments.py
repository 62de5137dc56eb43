"""The command line's flags. Each is the option of the same name, with hyphens for underscores."""

import argparse
from collections.abc import Sequence
from typing import Any

from lavpy.options.declared import FILE_OPTIONS, FUNCTIONS, SECTIONS
from lavpy.options.documentation import meaning
from lavpy.version import __version__

_EPILOG = """\
examples:
  lavpy fit model.lav data.sav --estimator iRBM --meanstructure --fit-measures --standardized
  lavpy fit model.lav data.xlsx --type cfa --group school --group-equal loadings,intercepts
  lavpy compare model.lav data.csv --estimators ML,eRBM,iRBM
  lavpy fit model.lav data.csv --output results.xlsx
  lavpy efa items.csv --nfactors 1,2,3 --rotation oblimin
  lavpy check model.lav

Results go to standard output, and warnings and errors to standard error.
exit codes: 0 success, even with warnings; 2 bad input; 3 no convergence; 1 a fault in lavpy itself
"""
READING = ("na_values", *FILE_OPTIONS)
SHOWING = ("fit_measures", "standardized", "rsquare", "ci")


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def numbers(text: str) -> list[int]:
    """argparse shows this function's name in its errors."""
    return [int(item) for item in _items(text)]


_FORMS: dict[str, dict[str, Any]] = {
    "switch": {"action": argparse.BooleanOptionalAction},
    "word": {"metavar": "VALUE"},
    "number": {"type": int, "metavar": "N"},
    "list": {"type": _items, "action": "extend", "metavar": "A,B"},
}
_ON_COMMAND_LINE = {"ordered": "The ordinal variables, or 'all' or 'none'."}


def parse_flags(arguments: Sequence[str] | None) -> dict[str, Any]:
    flags = vars(_build_parser().parse_args(arguments))
    if flags.get("ordered") in (["all"], ["none"]):
        flags["ordered"] = flags["ordered"] == ["all"]
    flags.setdefault("format", "xlsx" if "output" in flags else "text")
    return flags


def _build_parser() -> argparse.ArgumentParser:
    settings: dict[str, Any] = {
        "epilog": _EPILOG,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser("lavpy", description="Structural equation models in lavaan's syntax.", **settings)
    parser.add_argument("--version", action="version", version=f"lavpy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *formats: str) -> argparse.ArgumentParser:
        # Flags that are not given stay out of the result, so that the library's defaults apply.
        sub = commands.add_parser(
            name, help=purpose, description=purpose, argument_default=argparse.SUPPRESS, **settings
        )
        if name != "efa":
            sub.add_argument("model", metavar="MODEL_FILE", help="text in lavaan's syntax, or - for standard input")
            sub.add_argument("--type", choices=FUNCTIONS, default="sem", help="whose defaults to use (default: sem)")
        if name != "check":
            sub.add_argument("data", metavar="DATA_FILE", help="CSV, a spreadsheet, SPSS, Stata, SAS, R or Parquet")
        sub.add_argument("--format", choices=("text", "csv", "json", "html", *formats), help="default: text")
        if "xlsx" in formats:
            sub.add_argument("--output", metavar="FILE.xlsx", help="save the tables as an Excel workbook")
        return sub

    fit = command("fit", "fit a model and print its summary", "markdown", "latex", "xlsx")
    _add_option_flags(fit, list(SECTIONS))
    _add_reading_flags(fit)
    shown = fit.add_argument_group("what to show")
    for name, purpose in zip(
        SHOWING, ("fit indices", "standardized estimates", "R-squared", "confidence intervals"), strict=True
    ):
        shown.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=purpose)
    shown.add_argument("--plot", metavar="FILE", help="save each group's and level's diagram as .pdf, .svg or .png")
    compare = command("compare", "set several estimators side by side", "xlsx")
    compare.add_argument("--estimators", type=_items, action="extend", metavar="A,B", help="default: ML,eRBM,iRBM")
    _add_option_flags(compare, list(SECTIONS), without="estimator")
    _add_reading_flags(compare)
    _add_exploratory_flags(command("efa", "exploratory factor analysis", "markdown", "latex", "xlsx"))
    check = command("check", "check a model's syntax and print its parameter table, without data")
    check.add_argument("--ngroups", type=int, metavar="N", help="the number of groups")
    _add_option_flags(check, ["The parameter table"])
    return parser


def _add_exploratory_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--nfactors", type=numbers, action="extend", metavar="N,N", help="default: 1")
    parser.add_argument("--ov-names", type=_items, action="extend", metavar="A,B", help="the items (default: all)")
    _add_option_flags(parser, list(SECTIONS))
    _add_reading_flags(parser)
    shown = parser.add_argument_group("what to show")
    shown.add_argument("--cutoff", type=float, metavar="X", help="leave smaller loadings blank (default: 0.3)")
    shown.add_argument("--sort", action="store_true", help="order the items by their strongest loading")
    shown.add_argument("--to-cfa", action="store_true", help="print the solution as the text of a confirmatory model")
    shown.add_argument("--plot", metavar="FILE", help="save the loadings' heat map as .pdf, .svg or .png")
    shown.add_argument("--scree", metavar="FILE", help="save the scree plot")


def _add_option_flags(parser: argparse.ArgumentParser, sections: Sequence[str], without: str = "") -> None:
    for title in sections:
        group = parser.add_argument_group(title.lower())
        for name, option in SECTIONS[title].items():
            if (form := option.values.on_command_line) and name != without:
                purpose = _ON_COMMAND_LINE.get(name, meaning(option))
                group.add_argument(f"--{name.replace('_', '-')}", help=purpose.replace("%", "%%"), **_FORMS[form])


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    reading = parser.add_argument_group("the data file (detected unless given)")
    reading.add_argument(
        "--na-values", type=_items, action="extend", metavar="A,B", help="codes for missing values: --na-values=-99,-98"
    )
    reading.add_argument("--sep", help="the separator of a text file")
    reading.add_argument("--decimal", help="its decimal mark")
    reading.add_argument("--encoding", help="its encoding, such as cp1252")
    reading.add_argument("--sheet", help="the name or number of a sheet, or a data frame in an .RData file")
    reading.add_argument("--header-row", type=int, metavar="N", help="the row that holds the column names")
