"""Loading and fitting the reference cases."""

import json
import warnings
from pathlib import Path

import pandas as pd

import lavpy

HERE = Path(__file__).parent
_SHIPPED = {
    "hs": lavpy.datasets.holzinger_swineford,
    "pd": lavpy.datasets.political_democracy,
    "sleep": lavpy.datasets.sleepstudy,
}
CASES = {
    f"{path.stem}/{case['id']}": case
    for path in sorted((HERE / "cases").glob("*.json"))
    for case in json.loads(path.read_text(encoding="utf-8"))
}
MISTAKES = {name: CASES.pop(name) for name in list(CASES) if "should" in CASES[name]}


def load(name, rows=None):
    data = _SHIPPED[name]() if name in _SHIPPED else pd.read_csv(HERE / "data" / f"{name}.csv")
    return data.iloc[:rows]


def fit_case(case):
    data, options = load(case["data"], case.get("rows")), dict(case["options"] or {})
    if case.get("moments"):
        numeric, data = data.select_dtypes("number").dropna(axis=1), None
        options |= {"sample_cov": numeric.cov(), "sample_nobs": len(numeric)}
        options |= {"sample_mean": numeric.mean()} if options.get("meanstructure") else {}
    with warnings.catch_warnings(action="ignore", category=lavpy.LavpyWarning):
        return getattr(lavpy, case["fun"])(case["model"], data, **options)


def by_key(rows):
    """Rows under keys that do not depend on how a covariance or a definition is written."""

    def key(row):
        if row["op"] == ":=":
            return row["lhs"], ":=", "", 1
        lhs, rhs = sorted((row["lhs"], row["rhs"])) if row["op"] == "~~" else (row["lhs"], row["rhs"])
        return lhs, row["op"], rhs, row["group"], *[2] * (row.get("level") == 2)

    records = rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows
    return {key(row): row for row in records if row["op"] not in ("==", "<", ">")}
