"""Literal values are lavaan 0.7-2's."""

import numdifftools
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import integrate, special

import lavpy
from lavpy.kinds.ordinal.normal import FAR, bivariate_cdf, bivariate_density
from tests.conformance.references import load
from tests.models import problem_of, quietly

MODEL = "f =~ a1 + a2 + a3 + a4"
WORDS = {1: "never", 2: "rarely", 3: "often", 4: "mostly", 5: "always"}


@pytest.fixture
def survey():
    return load("survey_ordinal")


@pytest.mark.parametrize("rho", [-0.999, -0.6, 0.0, 0.3, 0.95])
def test_bivariate_probabilities_to_twelve_digits(rho):
    limits = np.array([-FAR, -4, -1.3, 0, 1e-9, 0.5, 3, FAR])
    for h, row in zip(limits, bivariate_cdf(limits[:, None], limits, np.array(rho)), strict=True):
        # Plackett's identity: the probability's derivative in rho is the density.
        gains = [
            integrate.quad(lambda r, h=h, k=k: bivariate_density(h, k, r), 0, rho, epsabs=1e-14, epsrel=1e-13)[0]
            for k in limits
        ]
        np.testing.assert_allclose(row, special.ndtr(h) * special.ndtr(limits) + gains, rtol=0, atol=1e-12)


def test_polychoric_polyserial_and_pearson_correlations(survey):
    matrix = lavpy.polychoric(survey[["a1", "c1", "dose", "age"]], ordered=["a1", "c1"]).to_numpy()
    assert matrix[np.triu_indices(4, 1)] == pytest.approx(
        [0.245, 0.10082, 0.11176, 0.04198, 0.19739, 0.13299], abs=1e-4
    )


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_the_jacobian_is_exact(survey, parameterization):
    model = "f =~ a1 + a2 + a3 + b1; f ~ dose + age; c1 ~ f + a2; d1 ~ c1 + dose"
    options = {"group": "female", "group_equal": "thresholds", "parameterization": parameterization}
    problem = problem_of(model, survey, ordered=["a1", "a2", "a3", "c1"], **options)
    structure, theta = problem.structures[1], problem.model.start + 0.05
    numerical = numdifftools.Jacobian(lambda t: structure.at(t)[0], step=1e-6)(theta)
    np.testing.assert_allclose(structure.parameters.widened(structure.at(theta)[1]), numerical, atol=1e-6)


def test_categoricals_thresholds_and_tables_declare_the_same_model(survey):
    fit = lavpy.cfa(MODEL, survey, ordered=True)
    worded = survey.assign(
        **{
            name: pd.Categorical(survey[name].map(WORDS), WORDS.values(), ordered=True)
            for name in ("a1", "a2", "a3", "a4")
        }
    )
    for same in (lavpy.cfa(MODEL, worded), lavpy.cfa(fit.parameter_table(), survey)):
        assert_frame_equal(same.parameter_estimates(), fit.parameter_estimates())
    assert lavpy.cfa(MODEL + "; a1 + a2 + a3 + a4 | t1", survey).fit_measures()["chisq"] == pytest.approx(
        fit.fit_measures()["chisq"]
    )
    assert fit.matrices()["tau"].threshold.to_dict() == pytest.approx(fit.fitted()["th"].to_dict())


def test_factor_scores(survey):
    model = "f =~ a1 + a2 + a3 + b1; g =~ c1 + c2 + c3; g ~ f + dose"
    fit = lavpy.sem(model, survey, ordered=["a1", "a2", "a3", "c1", "c2", "c3"])
    np.testing.assert_allclose(
        fit.predict()[:3], [[0.37804, 0.18881], [0.58297, -0.6469], [0.64965, 0.72204]], atol=1e-3
    )
    assert_frame_equal(fit.predict(survey[:3]), fit.predict()[:3])


def test_invariance_starts_with_the_thresholds(survey):
    table = lavpy.invariance(MODEL, survey, group="female", ordered=True)
    assert list(table.index) == ["configural", "thresholds", "metric", "scalar", "strict"]
    assert table.df_diff[2:].tolist() == [3, 3, 4]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda d: d.assign(a2=3), {}, "'a2' has only the category 3"),
        (
            lambda d: d.assign(a2=d.a2.mask((d.a2 == 1) & (d.female == 0), 2)),
            {"group": "female"},
            "group '0'.*category '1' of 'a2'",
        ),
        (lambda d: d.assign(a2=d.age), {}, "'a2' is declared ordered, but has"),
        (lambda d: d.assign(a2=d.a2.map(WORDS)), {}, "'a2' holds text"),
        (lambda d: d, {"ordered": ["a11"]}, "Did you mean 'a1'"),
        (lambda d: d, {"estimator": "iRBM"}, "'iRBM' cannot be combined with ordered"),
    ],
)
def test_errors_name_the_item(survey, change, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.cfa(MODEL, change(survey), **{"ordered": True} | options)


def test_an_empty_cell_of_a_two_by_two_table_gets_half_a_case():
    data = pd.DataFrame([(0, 0)] * 20 + [(0, 1)] * 10 + [(1, 1)] * 15, columns=["u", "v"])
    with pytest.warns(lavpy.LavpyWarning, match="'u by v' has an empty cell"):
        rho = lavpy.polychoric(data).u["v"]
    assert bivariate_cdf(*special.ndtri([[30 / 45], [20 / 45]]), np.array(rho))[0] == pytest.approx(19.5 / 45)


def test_a_correlation_of_one_names_the_items(survey):
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.cfa(MODEL, survey.assign(a2=survey.a1), ordered=True)
    assert "'a1 with a2' is nearly ±1" in str(caught[0].message)


def test_perfect_separation_names_the_item(survey):
    with pytest.raises(lavpy.DataError, match="'u' on the covariates has no solution"):
        quietly(lavpy.sem, "u ~ age", survey.assign(u=survey.age > 40), ordered="u")
