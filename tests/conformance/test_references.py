"""lavpy against lavaan's stored results. The tolerances allow for where lavaan's optimizer stops."""

import math
import re

import pytest

from tests.conformance.references import CASES, HERE, by_key, fit_case


def assert_near(got, want, atol, rtol, what):
    assert want is None or abs(got - want) <= atol + rtol * abs(want), f"{what}: {got} is not {want}"


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_lavaan(name):
    expected, fit = CASES[name]["expected"], fit_case(CASES[name])
    assert fit.converged
    table, estimates = by_key(fit.parameter_table()), by_key(fit.parameter_estimates(standardized=True))
    assert table.keys() == by_key(expected["parameters"]).keys()
    for key, want in by_key(expected["parameters"]).items():
        assert (table[key]["free"] > 0) == want["free"], key
        assert_near(estimates[key]["est"], want["est"], 0.005 * (want.get("se") or 0.02), 1e-4, key)
        assert_near(estimates[key]["se"], want.get("se"), 1e-5, 3e-3, key)
        assert_near(estimates[key]["std_all"], want.get("std_all"), 1e-3, 1e-3, key)
        for side, unbounded in (("lower", -math.inf), ("upper", math.inf)):
            if want["free"] and side in want:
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
    if "standardized_solution" in expected:
        rows = by_key(fit.standardized_solution())
        for key, want in by_key(expected["standardized_solution"]).items():
            assert_near(rows[key]["se"], want["se"], 1e-3, 3e-3, key)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "summary" in case.get("also", ())])
def test_summary_has_lavaans_layout_and_numbers(name):
    def comparable(text):
        lines = (line.rstrip() for line in text.partition("\nNotes:")[0].strip().splitlines()[1:])
        return "\n".join(line for line in lines if not line.startswith(("  Estimator", "  Optimization")))

    ours = comparable(str(fit_case(CASES[name]).summary(fit_measures=True, standardized=True, rsquare=True)))
    theirs = comparable((HERE / "summaries" / f"{CASES[name]['id']}.txt").read_text(encoding="utf-8"))
    number = re.compile(r" *-?\d+\.\d{3}\b")
    assert number.sub(lambda m: "#" * len(m[0]), ours) == number.sub(lambda m: "#" * len(m[0]), theirs)
    # The last digit may round the other way.
    assert [*map(float, number.findall(ours))] == pytest.approx([*map(float, number.findall(theirs))], 1e-4, 0.0021)
