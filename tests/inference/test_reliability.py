"""Reliability and HTMT. The expected values are those of semTools 0.5-6, given to five decimals."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.conformance.references import load
from tests.models import THREE_FACTORS, quietly

SEMTOOLS = ["alpha", "omega1", "omega2", "omega3"]
TWO_SCALES = "A =~ a1 + a2 + a3 + a4; B =~ b1 + b2 + b3 + b4"


def assert_close(got, want):
    np.testing.assert_allclose(got, want, atol=3e-5)


def test_a_cross_loading_parts_the_three_omegas(hs):
    table = lavpy.cfa(THREE_FACTORS + "; visual =~ x9; x4 ~~ x5", hs).reliability(total=True)
    assert list(table) == ["omega", "ave", *SEMTOOLS]
    assert_close(table.loc["visual", SEMTOOLS], [0.66660, 0.66097, 0.60355, 0.59802])
    assert_close(table.loc["total", [*SEMTOOLS, "ave"]], [0.76049, 0.83610, 0.83610, 0.85130, 0.51441])
    assert_close(table.omega, table.omega2)


def test_a_higher_order_factor_has_a_row_only_on_request(hs):
    fit = lavpy.cfa(THREE_FACTORS + "; g =~ visual + textual + speed", hs)
    assert list(fit.reliability().index) == ["visual", "textual", "speed"]
    row = fit.reliability(higher=True).loc["g"]
    assert_close(row[["omega1", "omega2", "omega3", "omega_l2"]], [0.78184, 0.55430, 0.56366, 0.69589])


def test_bifactor_omegas():
    model = TWO_SCALES + "; C =~ c1 + c2 + c3 + c4; g =~ " + " + ".join(s + i for s in "abc" for i in "1234")
    table = lavpy.cfa(model, load("survey"), orthogonal=True, std_lv=True).reliability(total=True)
    assert_close(table.omega2[["g", "A", "B", "C", "total"]], [0.55423, 0.54876, 0.50989, 0.37659, 0.89150])


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_sums_of_ordinal_items(parameterization):
    fit = lavpy.cfa(TWO_SCALES, load("survey_ordinal"), ordered=True, parameterization=parameterization)
    table = fit.reliability(total=True)[[*SEMTOOLS, "alpha_ord"]]
    assert_close(table.loc["B"], [0.80627, 0.80862, 0.80862, 0.80861, 0.86337])
    assert_close(table.loc["total"], [0.79845, 0.86883, 0.86883, 0.87095, 0.83325])


def test_latent_responses_and_ordinal_groups():
    fit = lavpy.cfa(TWO_SCALES, load("survey_ordinal"), ordered=True)
    assert_close(fit.reliability(ord_scale=False).omega3, [0.87024, 0.86450])
    assert_close(fit.update(group="female").reliability()["0"].loc["A", SEMTOOLS], [0.83723, 0.83982, 0.83982, 0.84037])


def test_mixed_items_below_a_higher_order_factor_match_parallel_forms():
    """semTools has no value here, so two forms that share only the general factor are simulated."""
    random, n = np.random.default_rng(1), 40_000
    general = random.normal(size=(n, 1))

    def form():
        responses = np.repeat(general + random.normal(size=(n, 3)), 3, axis=1) + random.normal(size=(n, 9))
        responses[:, :7] = np.digitize(responses[:, :7], [-0.5, 1, 2.5])
        return pd.DataFrame(responses, columns=[f"x{i}" for i in range(1, 10)])

    first, second = form(), form()
    fit = lavpy.cfa(THREE_FACTORS + "; g =~ visual + textual + speed", first, ordered=list(first)[:7])
    assert fit.reliability(higher=True).omega2["g"] == pytest.approx(
        first.sum(axis=1).corr(second.sum(axis=1)), abs=0.01
    )


def test_omitting(hs):
    table = lavpy.cfa(THREE_FACTORS, hs).reliability(omit=["x1", "speed"], total=True)
    assert list(table.index) == ["visual", "textual", "total"]
    cov = hs[["x2", "x3", "x4", "x5", "x6"]].cov().to_numpy()  # semTools' total keeps what was omitted
    assert_close(table.alpha, [0.50699, 0.88271, 5 / 4 * (1 - cov.trace() / cov.sum())])
    with pytest.raises(lavpy.OptionError, match="x11"):
        lavpy.cfa(THREE_FACTORS, hs).reliability(omit="x11")


def test_incomplete_data():
    fit = quietly(lavpy.cfa, TWO_SCALES, load("survey_missing"), missing="fiml")
    assert_close(fit.reliability().loc["A", SEMTOOLS], [0.70635, 0.83050, 0.83050, 0.83238])
    assert_close(fit.htmt().loc["A", "B"], 0.32297)
    data = load("survey_ordinal").assign(a1=lambda d: d.a1.where(d.index % 3 > 0))
    cov = data[["a1", "a2", "a3", "a4"]].cov().to_numpy()
    alpha = lavpy.cfa(TWO_SCALES, data, ordered=True, missing="pairwise").reliability().alpha["A"]
    assert alpha == pytest.approx(4 / 3 * (1 - cov.trace() / cov.sum()))


def test_htmt(hs):
    fit, pairs = lavpy.cfa(THREE_FACTORS, hs), np.triu_indices(3, 1)
    assert_close(fit.htmt().to_numpy()[pairs], [0.38409, 0.38677, 0.27968])
    assert_close(fit.htmt(htmt2=False, absolute=False).to_numpy()[pairs], [0.42432, 0.42354, 0.28957])
    assert np.isnan(fit.htmt(absolute=False).loc["visual", "speed"])  # x2 and x7 correlate negatively
    assert_close(lavpy.cfa(TWO_SCALES, load("survey_ordinal"), ordered=True).htmt().loc["A", "B"], 0.32732)


def test_without_a_variance_to_divide_by_a_value_is_nan(hs):
    fit = lavpy.cfa("single =~ x4; f =~ x1 + x2 + x3", hs)
    assert np.isnan([fit.reliability().alpha["single"], fit.htmt().loc["single", "f"]]).all()
    cancelling = quietly(lavpy.cfa, "f =~ 1*x1 + -1*x2; x1 ~~ 0*x1; x2 ~~ 0*x2", hs, estimator="ULS").reliability()
    assert cancelling[["omega", "omega1", "omega2"]].isna().all(axis=None)
    assert lavpy.sem("x1 ~ x2", hs).reliability(higher=True).empty


@pytest.mark.parametrize("ord_scale", [True, False])
@pytest.mark.parametrize("line", ["", "A + C ~ dose"])
def test_no_coefficient_depends_on_the_parameterization(ord_scale, line):
    data, ordered = load("survey_ordinal"), ["a1", "a2", "a3", "c1", "c2", "c3", "d1", "d2", "d3"]
    model = f"A =~ a1 + a2 + a3; C =~ c1 + c2 + c3; D =~ d1 + d2 + d3 + d4; G =~ A + C + D; {line}"
    delta, theta = (lavpy.cfa(model, data, ordered=ordered, parameterization=name) for name in ("delta", "theta"))
    found, other = (fit.reliability(higher=True, total=True, ord_scale=ord_scale) for fit in (theta, delta))
    np.testing.assert_allclose(found, other, atol=1e-5)
    loadings = theta.standardized_solution().query("op == '=~' and lhs == 'A'").est_std
    assert found.ave["A"] == pytest.approx((loadings**2).mean())


@pytest.mark.parametrize(
    ("turned", "named"),
    [(["x5"], "'x5'"), (["x4"], "'x4'"), (["x4", "x6", "x1"], "'x5'"), (["x5", "x6"], "'x5', 'x6'")],
)
@pytest.mark.parametrize("model", ["f =~ x4 + x5 + x6 + x1", "f =~ 1*x4 + 1*x5 + 1*x6 + 1*x1"])
def test_unreversed_items_are_named_once(hs, model, turned, named):
    fit = quietly(lavpy.cfa, model, hs.assign(**{name: -hs[name] for name in turned}))
    with pytest.warns(
        lavpy.LavpyWarning, match=f"'f' has items that correlate negatively with the rest: {named}\\."
    ) as w:
        fit.reliability(total=True)
    assert len(w) == 1
    assert fit.reliability(omit=turned if len(turned) < 3 else "x5").alpha["f"] > 0.5


def test_a_reversed_subscale_spoils_only_the_total(hs):
    fit = lavpy.cfa(THREE_FACTORS, hs.assign(x4=-hs.x4, x5=-hs.x5, x6=-hs.x6), group="school")
    assert fit.reliability()["Pasteur"].alpha["textual"] > 0.8
    with pytest.warns(lavpy.LavpyWarning, match="'total' in group .*: 'x4', 'x5', 'x6'") as caught:
        fit.reliability(total=True)
    assert len(caught) == 2


def test_an_unrelated_item_is_not_called_reversed(hs):
    noise = np.random.default_rng(0).normal(size=len(hs))
    for sign in (1, -1):
        assert lavpy.cfa("f =~ x4 + x5 + x6 + z", hs.assign(z=sign * noise)).reliability().alpha["f"] < 0.8
