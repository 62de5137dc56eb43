"""lavpy against lavaan's stored results. The tolerances allow for where lavaan's optimizer stops."""

import math
import re
import warnings

import pytest

import lavpy
from tests.conformance.references import CASES, HERE, MISTAKES, by_key, fit_case, load


def assert_near(got, want, atol, rtol, what):
    assert want is None or abs(got - want) <= atol + rtol * abs(want), f"{what}: {got} is not {want}"


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:sepc_nox equals")
def test_agrees_with_lavaan(name):
    expected, fit = CASES[name]["expected"], fit_case(CASES[name])
    assert fit.converged
    table, estimates = by_key(fit.parameter_table()), by_key(fit.parameter_estimates(standardized=True))
    for key, want in by_key(expected.get("regressions", ())).items():
        assert_near(estimates[key]["est"], want["est"], 1e-3, 1e-3, key)
        assert_near(estimates[key]["se"], want.get("se"), 1e-5, 3e-3, key)
        assert_near(estimates[key]["std_all"], want.get("std_all"), 1e-3, 1e-3, key)
    if "regressions" in expected:  # of latent products, for which lavaan's table has other rows
        return
    assert table.keys() == by_key(expected["parameters"]).keys()
    for key, want in by_key(expected["parameters"]).items():
        assert "free" not in want or (table[key]["free"] > 0) == want["free"], key
        assert_near(estimates[key]["est"], want["est"], 0.005 * (want.get("se") or 0.02), 1e-4, key)
        assert_near(estimates[key]["se"], want.get("se"), 1e-5, 3e-3, key)
        assert_near(estimates[key]["std_all"], want.get("std_all"), 1e-3, 1e-3, key)
        for side, unbounded in (("lower", -math.inf), ("upper", math.inf)):
            if want.get("free") and side in want:
                assert table[key][side] == pytest.approx(unbounded if want[side] is None else want[side], 1e-6, 1e-6)
    for measure, want in expected.get("fit_measures", {}).items():
        large = re.search("logl|chisq(_scaled)?$|^[ab]ic", measure)
        assert_near(
            fit.fit_measures()[measure],
            want,
            1e-2 if large else 1e-3,
            1e-4 if "scal" in measure else 1e-6,
            measure,
        )
    assert_tools_agree(fit, CASES[name])


def assert_tools_agree(fit, case):
    expected = case["expected"]
    for method, columns in (("standardized_solution", ("est_std", "se")), ("modindices", ("mi", "epc"))):
        rows = by_key(getattr(fit, method)()) if method in expected else {}
        for key, want in by_key(expected.get(method, ())).items():
            for column in columns:
                assert_near(rows[key][column], want[column], 1e-3, 3e-3, (method, key))
    for method, rows in expected.get("predict", {}).items():
        for got, want in zip(fit.predict(method=method).to_dict("records"), rows, strict=False):
            assert got == pytest.approx(want, rel=1e-3, abs=2e-3)
    if "anova" in expected:
        test = lavpy.anova(fit, fit_case(case | case["restricted"])).iloc[1]
        for column, want in expected["anova"].items():
            assert_near(test[column], want, 1e-2, 1e-4, column)
    for name, want in expected.get("tests", {}).items():
        assert_near(fit.test(name).pvalue, want, 1e-4, 1e-3, name)
    for label, want in expected.get("profile", {}).items():
        row = fit.update(intervals="profile").parameter_estimates().query("label == @label").iloc[0]
        assert [row.ci_lower, row.ci_upper] == pytest.approx(want, abs=2e-3 * (want[1] - want[0])), label
    for field, want in expected.get("wald", {}).items():
        assert_near(getattr(fit.wald_test(case["wald"]), field), want, 1e-3, 1e-3, field)


@pytest.mark.parametrize("name", MISTAKES)
def test_mistakes_are_named(name):
    case = MISTAKES[name]
    wanted = lavpy.LavpyError if case["should"] == "error" else (lavpy.LavpyError, lavpy.LavpyWarning)
    with warnings.catch_warnings(action="error"), pytest.raises(wanted) as caught:
        getattr(lavpy, case["fun"])(case["model"], load(case["data"]), **case["options"])
    assert all(text in str(caught.value) for text in case["must_mention"])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "summary" in case.get("also", ())])
def test_summary_has_lavaans_layout_and_numbers(name):
    differs = name in ("groups/hs-scalar", "missing/bfi-fiml")

    def comparable(text):
        # Two of lavaan's numbers for Browne's test differ: see docs/differences*.md.
        text = re.sub(r"Browne's.*?\n\n", lambda m: re.sub(r"\d", "0", m[0]), text, flags=re.S) if differs else text
        text = re.sub(r"  Small-sample .*?\n\n", "", text, flags=re.S)  # which lavaan lacks
        lines = (line.rstrip() for line in text.partition("\nNotes:")[0].strip().splitlines()[1:])
        return "\n".join(line for line in lines if not line.startswith(("  Estimator", "  Optimization")))

    ours = comparable(str(fit_case(CASES[name]).summary(fit_measures=True, standardized=True, rsquare=True)))
    theirs = comparable((HERE / "summaries" / f"{CASES[name]['id']}.txt").read_text(encoding="utf-8"))
    number = re.compile(r" *-?\d+\.\d{3}\b")
    assert number.sub(lambda m: "#" * len(m[0]), ours) == number.sub(lambda m: "#" * len(m[0]), theirs)
    # The last digit may round the other way.
    assert [*map(float, number.findall(ours))] == pytest.approx([*map(float, number.findall(theirs))], 1e-4, 0.0021)
