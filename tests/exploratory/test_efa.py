"""`lavpy.efa`, its result, and `lavpy efa`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lavpy
from lavpy.cli.main import main
from tests.conformance.references import load
from tests.models import quietly

HS = load("hs")
ITEMS = HS.loc[:, "x1":"x9"]


@pytest.fixture(scope="module")
def found():
    with pytest.warns(lavpy.LavpyWarning, match="With 3 factors: .* near-equal optima"):
        return lavpy.efa(ITEMS, nfactors=[3, 1, 2])


def test_fit_and_tables(found):
    assert_allclose(found.fit_measures(["chisq", "df"]), [[312.264, 27], [130.306, 19], [22.897, 12]], atol=1e-3)
    assert list(found) == [1, 2, 3]
    assert 4 not in found
    assert_allclose(found.communalities(3), found[3].rsquare())
    assert found.explained_variance(3).ss_loadings.sum() == pytest.approx(found.communalities(3).sum())
    assert_allclose(found.factor_correlations(3), found[3].inspect("cor.lv"))
    assert found.summary(3).to_markdown().count(f"{found.loadings(3).f2['x1']:.3f}") == 0
    assert f"{found.loadings(3).f2['x1']:.3f}" in str(found.summary(3, cutoff=0, sort=True))


def test_kmo_and_bartlett_agree_with_psych(found):
    moments = lavpy.efa(sample_cov=ITEMS.cov(), sample_nobs=301)
    for each in (found, moments):
        assert_allclose(each.kmo()[["x1", "x7", "overall"]], [0.805021, 0.593047, 0.752245], atol=1e-6)
        assert (each.bartlett_test().stat, each.bartlett_test().df) == pytest.approx((904.09705, 36))
        assert each.parallel_analysis().retain.sum() == 3
    assert_allclose(found.parallel_analysis().chance_mean, moments.parallel_analysis().chance_mean, atol=0.02)
    assert_allclose(found.parallel_analysis().eigenvalue, np.linalg.eigvalsh(ITEMS.corr())[::-1])


def test_a_solution_becomes_a_confirmatory_model(found):
    assert lavpy.cfa(found.to_cfa(3), HS).fit_measures()["chisq"] == pytest.approx(85.306, abs=1e-3)
    assert found.to_cfa(3, cross_loadings=True).count("x9") == 2
    with pytest.warns(lavpy.LavpyWarning, match="leaves out 'x2'"):
        found.to_cfa(1)
    assert lavpy.efa(ITEMS, 3, rotation="varimax").to_cfa().endswith("f1 ~~ 0*f2 + 0*f3\nf2 ~~ 0*f3")
    general, *rest = quietly(quietly(lavpy.efa, ITEMS, 3, rotation="bigeomin").to_cfa).splitlines()
    assert (general.count("x"), rest[-1]) == (9, "f1 ~~ 0*f2 + 0*f3")


def test_plots_and_workbook(found, tmp_path):
    assert len(found.plot_scree(draws=10).axes[0].lines[0].get_xdata()) == 9
    assert_allclose(found.plot_loadings(3).axes[0].images[0].get_array(), found.loadings(3))
    found.to_excel(tmp_path / "efa.xlsx")
    assert_allclose(
        pd.read_excel(tmp_path / "efa.xlsx", "Loadings", engine="openpyxl").f3.dropna(), found.loadings(3).f3
    )


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("survey", {"group": "female"}),
        ("survey", {"small_sample": True}),
        ("survey_missing", {"missing": "fiml", "estimator": "MLR"}),
        ("survey_ordinal", {"ordered": True}),
    ],
)
def test_other_kinds_of_data(data, options):
    found = lavpy.efa(load(data), 2, ov_names=["a1", "a2", "a3", "a4", "d1", "d2", "d3", "d4"], **options)
    text = str(pickle.loads(pickle.dumps(found)).summary())
    assert text == str(found.summary())
    assert text.count("Standardized Loadings") == 1 + ("group" in options)
    assert "parallel analysis" in text
    assert " NA" not in text


def test_heywood_cases_are_named_with_their_number_of_factors():
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.efa(ITEMS, [3, 4])
    assert any(str(w.message).startswith("With 4 factors: A unique variance is 0 (a Heywood") for w in caught)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda found: lavpy.efa(ITEMS, 6), "9 items identify at most 5 factors"),
        (lambda found: lavpy.efa(ITEMS, 0), "nfactors must be"),
        (lambda found: lavpy.efa(ITEMS, ov_names=["x1", "x2", "y3"]), "no column 'y3'"),
        (lambda found: lavpy.efa(ITEMS.rename(columns={"x1": "item 1"})), "cannot name the column 'item 1'"),
        (lambda found: lavpy.efa("f =~ x1 + x2", ITEMS), "no model"),
        (lambda found: found[5], "only with '1', '2', '3'"),
        (lambda found: found.loadings(), "which solution"),
        (lambda found: found.summary(cutoff=-1), "cutoff must"),
    ],
)
def test_mistakes_are_named(found, call, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        call(found)


def test_factors_keep_clear_of_the_items_names():
    assert list(quietly(lavpy.efa, ITEMS.rename(columns={"x1": "f1"}), 2).loadings()) == ["ff1", "ff2"]


def test_the_first_stored_format_opens():
    found = pd.read_pickle(Path(__file__).parents[1] / "stored" / "exploration-1.pkl")
    assert_allclose(found.loadings(2), found[2].update().inspect("std")["lambda"], atol=1e-6)
    assert found.fit_measures().df.tolist() == [9, 4]


def test_command_line(found, tmp_path, capsys):
    HS.to_csv(path := tmp_path / "items.csv", index=False)
    command = ["efa", str(path), "--ov-names", ",".join(ITEMS), "--nfactors"]
    assert main([*command, "1,2,3"]) == 0
    assert capsys.readouterr().out == str(found.summary())
    assert main([*command, "3", "--to-cfa", "--plot", f"{tmp_path}/a.svg", "--scree", f"{tmp_path}/b.svg"]) == 0
    assert capsys.readouterr().out == found.to_cfa(3) + "\n"
    assert len(list(tmp_path.glob("*.svg"))) == 2
    assert main([*command, "2", "--format", "json", "--rotation-args", "orthogonal=true,rstarts=5"]) == 0
    assert json.loads(capsys.readouterr().out)["factor_correlations"][0]["f2"] == 0
    assert main([*command, "7"]) == 2
