"""The options that lavaan scripts pass. Their numbers are compared with lavaan's in tests/conformance."""

import inspect
import pickle
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.options.unused import ONLY_AS, WITHOUT_EFFECT
from tests.conformance.references import load
from tests.models import quietly

MODEL, ITEMS = "f =~ a1 + a2 + a3 + a4", ["a1", "a2", "a3", "a4"]
DATA, GAPS, ORDINAL = load("survey"), load("survey_missing"), load("survey_ordinal")
PLAIN = lavpy.cfa(MODEL, DATA)


def test_options_without_effect_are_accepted_hidden_and_listed():
    given = dict.fromkeys(WITHOUT_EFFECT, False) | {name: values[0] for name, values in ONLY_AS.items()}
    fit = pickle.loads(pickle.dumps(lavpy.cfa(MODEL, DATA, **given | {"control": {"iter.max": 1}})))
    assert fit.coef().equals(PLAIN.coef())
    assert not given.keys() & inspect.signature(lavpy.cfa).parameters.keys()
    page = (Path(__file__).parents[1] / "docs" / "options.md").read_text("utf-8")
    assert [name for name in given if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    "options",
    [
        {"do_fit": False},
        {"ridge": 0.1},
        {"optim_method": "none"},
        {"optim_bounds": {"lower": "ov.var"}},
        {"mimic": "Mplus", "estimator": "GLS"},
        {"mimic": "Mplus", "meanstructure": False},
        {"group_equal": ["none", "loadings"], "group": "site"},
        {"test": ["none", "swain"]},
        {"start": [1.0, 2.0]},
        {"start": pd.DataFrame({"lhs": ["y"], "op": ["~"], "rhs": ["x"], "est": [1.0]})},
        {"start": pd.DataFrame({"lhs": ["f"], "op": ["=~"], "rhs": ["a2"], "est": ["one"]})},
        {"cluster": "team", "ordered": True, "estimator": "WLS"},
    ],
)
def test_refusals_name_the_option(options):
    with pytest.raises(lavpy.LavpyError, match=next(iter(options))):
        lavpy.cfa(MODEL, ORDINAL, **options)


@pytest.mark.parametrize("start", [PLAIN, PLAIN.parameter_table(), PLAIN.parameter_estimates()])
def test_start_values_serve_every_group_and_survive_storage(start):
    fit = lavpy.cfa("f =~ a1 + start(2)*a2 + a3 + a4", DATA, group="site", start=start)
    table = pickle.loads(pickle.dumps(fit)).parameter_table().query("op == '=~'")
    assert set(table.query("rhs == 'a3'").start) == {PLAIN.coef()["f=~a3"]}
    assert set(table.query("rhs == 'a2'").start) == {2}
    assert fit.coef().to_numpy() == pytest.approx(lavpy.cfa(MODEL, DATA, group="site").coef().to_numpy(), 1e-5)


def test_no_test_leaves_the_robust_errors():
    fit = lavpy.cfa(MODEL, DATA, estimator="MLR", test="none")
    assert "Model Test" not in str(fit.summary())
    assert fit.vcov().equals(lavpy.cfa(MODEL, DATA, estimator="MLR").vcov())


def test_mimic_gives_way_to_options_and_to_ordinal_columns():
    assert lavpy.cfa(MODEL, GAPS, mimic="Mplus").inspect("options")["missing"] == "fiml"
    assert lavpy.cfa(MODEL, GAPS, mimic="Mplus", missing="listwise").inspect("ntotal") == len(GAPS[ITEMS].dropna())
    typed = ORDINAL[ITEMS].apply(lambda column: pd.Categorical(column, ordered=True))
    assert lavpy.cfa(MODEL, typed, mimic="Mplus").coef().equals(lavpy.cfa(MODEL, typed).coef())
    steps = (lavpy.invariance(MODEL, DATA, group="site", mimic=name).df.tolist() for name in ("Mplus", "lavaan"))
    assert next(steps) == next(steps)


@pytest.mark.parametrize(("options", "df"), [({}, 4), ({"mimic": "Mplus"}, 7), ({"group_equal": "all"}, 12)])
def test_covariance_matrices_of_groups_need_no_means(options, df):
    matrices = [part[ITEMS].cov() for _, part in DATA.groupby("female")]
    fit = lavpy.cfa(MODEL, sample_cov=matrices, sample_nobs=[200, 220], **options)
    assert fit.fit_measures()["df"] == df
    assert "~1" not in set(fit.parameter_table().op)


def test_pairwise_deletion_refuses_what_it_cannot_give():
    fit = lavpy.cfa(MODEL, GAPS, missing="pairwise")
    for call in (fit.scores, lambda: fit.inspect("information.first.order")):
        with pytest.raises(lavpy.LavpyError, match="pairwise"):
            call()
    apart = DATA.assign(a1=DATA.a1.mask(DATA.female == 1), a2=DATA.a2.mask(DATA.female == 0))
    with pytest.raises(lavpy.LavpyError, match="a1 with a2"):
        lavpy.cfa(MODEL, apart, missing="pairwise")
    z = np.arange(30.0) % 10
    contradictory = pd.DataFrame({"x": z, "y": z, "w": np.where(np.arange(30) < 20, z, -z)})
    for number, name in enumerate("wyx"):
        contradictory.loc[10 * number : 10 * number + 9, name] = np.nan
    with pytest.raises(lavpy.LavpyError, match="contradict"):
        lavpy.sem("y ~ x + w", contradictory, missing="pairwise", fixed_x=False)


@pytest.mark.parametrize("design", [{}, {"cluster": "team", "sampling_weights": "weight"}])
def test_ordinal_bootstrap_agrees_with_the_sandwich(design):
    data = ORDINAL.assign(**{name: ORDINAL[name] > ORDINAL[name].median() - 1 for name in ITEMS})
    robust = quietly(lavpy.cfa, MODEL, data, ordered=True, **design)
    resampled = quietly(robust.update, se="bootstrap", bootstrap=120, seed=1)
    assert resampled.coef().equals(robust.coef())
    # 120 draws give a standard error to about 7%.
    assert np.sqrt(np.diag(resampled.vcov()) / np.diag(robust.vcov())) == pytest.approx(1, abs=0.25)


def test_resamples_that_lack_a_category_are_counted_and_explained():
    data = ORDINAL.assign(a1=ORDINAL.a1.mask(ORDINAL.index < 2, 7))
    with pytest.warns(lavpy.LavpyWarning, match="of the 30 bootstrap samples lack a category: 'a1 = 7'"):
        fit = lavpy.cfa(MODEL, data, ordered=True, se="bootstrap", bootstrap=30, seed=1)
    # Where both cases are absent, the last threshold is that of half a case.
    assert fit.refits().notna().all(axis=None)
    assert fit.refits().filter(like="a1|").max(axis=None) == pytest.approx(NormalDist().inv_cdf(1 - 0.5 / len(data)))


def test_mimic_mplus_rounds_satterthwaites_degrees_of_freedom(hs):
    """The values are lavaan 0.7-2's."""
    measures = lavpy.sem("f =~ x1 + x2 + x3 + x4; f ~ x7 + x8", hs, estimator="MLMVS", mimic="Mplus").fit_measures()
    assert measures[["df_scaled", "baseline_df_scaled"]].tolist() == [7, 12]
    assert measures[["chisq_scaled", "cfi_scaled"]].tolist() == pytest.approx([24.897536, 0.879017], abs=1e-5)
