"""What a study says of intervals and tests."""

import pickle

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.simulation import replications
from lavpy.simulation.metrics import interval_performance, rejection_rate

POPULATION, MODEL = "m ~ 0.5*x; y ~ 0.4*m; x ~~ 4*x", "m ~ a*x; y ~ b*m; ab := a*b"
DESIGN = {"n": 30, "estimators": "ML", "replications": 40, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def table():
    return lavpy.study(POPULATION, MODEL, standardized=True, **DESIGN)


def first_data_set(monkeypatch, population, **options):
    """Make every study draw first what `simulate_data` gives."""
    monkeypatch.setattr(replications, "stream", lambda *_: np.random.default_rng(5))
    return lavpy.simulate_data(population, DESIGN["n"], seed=5, **options)


@pytest.mark.parametrize(
    ("population", "gaps", "options"),
    [
        (POPULATION, 0, {}),
        (POPULATION, 0, {"test": "satorra.bentler"}),
        (POPULATION, 0, {"intervals": "profile"}),
        ("m ~ c(0.5, 0.2)*x; y ~ 0.4*m", {"y": (0.2, "x")}, {"missing": "fiml", "group_equal": "residuals"}),
    ],
)
def test_a_replication_is_what_a_fit_reports(population, gaps, options, monkeypatch):
    data = first_data_set(monkeypatch, population, missing_rate=gaps)
    model, group = ("m ~ c(a, a2)*x; y ~ c(b, b)*m; ab := a*b", "group") if "group" in data else (MODEL, None)
    fit, design = lavpy.sem(model, data, group=group, **options), DESIGN | {"replications": 1, "level": 0.9}
    study = lavpy.study(population, model, standardized=True, missing_rate=gaps, **design, **options)
    found, columns = study.replications().set_index("parameter"), ["se", "ci_lower", "ci_upper", "pvalue"]
    for name, wanted in (("ab", fit.parameter_estimates(level=0.9)), ("std(ab)", fit.standardized_solution(level=0.9))):
        assert found.loc[name, columns].tolist() == pytest.approx(wanted[columns].iloc[-1].tolist(), abs=1e-6)
    assert found.test_pvalue["ab"] == pytest.approx(
        fit.fit_measures()["pvalue_scaled" if "test" in options else "pvalue"]
    )


def test_the_table_follows_the_replications(table):
    for row in pickle.loads(pickle.dumps(table)).summarize(level=0.8).itertuples():
        fits = table.summarize(level=0.8).replications().query("parameter == @row.parameter")
        assert row.coverage == ((fits.ci_lower <= row.true) & (row.true <= fits.ci_upper)).mean()
        assert row.width == pytest.approx((fits.ci_upper - fits.ci_lower).median())
        assert (row.power, row.rejection) == ((fits.pvalue < 0.2).mean(), (fits.test_pvalue < 0.2).mean())


def test_standardized_rows_have_true_values_and_change_no_other(table):
    true = table.set_index("parameter").true.filter(like="std(")
    a, b = 0.5**0.5, 0.4 * (2 / 1.32) ** 0.5
    wanted = {"std(a)": a, "std(b)": b, "std(m~~m)": 1 - a**2, "std(y~~y)": 1 - b**2, "std(ab)": a * b}
    assert true.to_dict() == pytest.approx(wanted)
    assert_frame_equal(table.iloc[:5], lavpy.study(POPULATION, MODEL, **DESIGN), check_frame_type=False)


def test_missing_and_infinite_intervals_count_against_a_method():
    lower, upper = np.array([-1, -np.inf, np.nan, 1, -1]), np.array([1, 1, np.nan, 2, 2])
    found = interval_performance(lower, upper, np.array([0.5, 0.5, np.nan, 0.01, 0.5]), 0.0, 0.95)
    assert [found[name] for name in ("coverage", "width", "power", "no_interval")] == [0.6, 3, 0.2, 0.2]
    assert found["width_mcse"] == np.inf
    assert interval_performance(lower[:3], upper[:3], np.ones(3), 0.0, 0.95)["width"] == np.inf


def test_the_widths_error_matches_the_spread_of_repeated_studies():
    widths = np.random.default_rng(0).gamma(2, size=(400, 500))
    widths[widths > 4] = np.inf
    results = [interval_performance(np.zeros(500), row, np.ones(500), 1.0, 0.95) for row in widths]
    assert np.mean([r["width_mcse"] for r in results]) == pytest.approx(np.std([r["width"] for r in results]), 0.12)


def test_fits_without_a_test_are_counted_out():
    found = rejection_rate(np.array([0.01, np.nan, 0.5]), 0.95)
    assert (found["rejection"], found["tested"]) == (0.5, 2)


@pytest.mark.parametrize("standardized", [False, True])
def test_the_small_sample_switch_is_judged_by_its_own_intervals_and_test(standardized, monkeypatch, tmp_path):
    fit = lavpy.sem(MODEL, first_data_set(monkeypatch, POPULATION), small_sample=True)
    design = DESIGN | {"estimators": {"ML": {}, "small": {"small_sample": True}}, "replications": 2}
    design |= {"standardized": standardized, "checkpoint": tmp_path / "study.sqlite"}
    study = lavpy.study(POPULATION, MODEL, **design)
    wanted = (fit.standardized_solution() if standardized else fit.parameter_estimates()).iloc[-1]
    found = study.replications().iloc[-1]
    for column in ("ci_lower", "ci_upper", "pvalue"):
        assert found[column] == pytest.approx(wanted[column], abs=1e-6)
    assert found.test_pvalue == pytest.approx(fit.test().pvalue)
    assert study.width.iloc[-1] == pytest.approx(wanted.ci_upper - wanted.ci_lower, abs=1e-6)
    monkeypatch.setattr(replications, "stream", lambda *_: pytest.fail("Finished work was repeated."))
    for copy in (pickle.loads(pickle.dumps(study)).summarize(), lavpy.study(POPULATION, MODEL, **design)):
        assert_frame_equal(copy, study)
        with pytest.raises(lavpy.OptionError, match=r"'small' were computed at level=0\.95"):
            copy.summarize(level=0.9)
    with pytest.raises(lavpy.OptionError, match="another study"):
        lavpy.study(POPULATION, MODEL, level=0.9, **design)


def test_an_estimate_whose_interval_fails_is_not_covered(monkeypatch):
    estimates = replications.estimates

    def without_lower_limits(*arguments):
        found = estimates(*arguments)
        return found._replace(ci_lower=found.ci_lower * np.nan)

    monkeypatch.setattr(replications, "estimates", without_lower_limits)
    row = lavpy.study(POPULATION, MODEL, intervals="profile", **DESIGN | {"replications": 2}).iloc[0]
    assert (row.used, row.coverage, row.no_interval, row.width) == (2, 0, 1, np.inf)


@pytest.mark.usefixtures("figures")
@pytest.mark.parametrize("metric", ["width", "power", "rejection"])
def test_plots(table, metric):
    (axes,) = table.plot(metric, parameters=None if metric == "rejection" else "a").axes
    assert list(axes.lines[0].get_ydata()) == [table[metric][0]]


@pytest.mark.parametrize(
    "change",
    [
        {"standardized": True},
        {"test": "satorra.bentler"},
        {"missing_rate": 0.1},
        {"estimators": "MLMV"},
        {"intervals": "profile"},
        {"test": "peba4_rls"},
    ],
)
def test_a_checkpoint_knows_the_settings(change, tmp_path):
    design = DESIGN | {"replications": 2, "se": "robust.sem", "checkpoint": tmp_path / "study.sqlite"}
    assert_frame_equal(lavpy.study(POPULATION, MODEL, **design), lavpy.study(POPULATION, MODEL, **design))
    with pytest.raises(lavpy.OptionError, match="another study"):
        lavpy.study(POPULATION, MODEL, **design | change)
