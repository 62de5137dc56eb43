import numpy as np
import pandas as pd
import pytest

import lavpy
from tests.models import quietly

MEASUREMENT = "X =~ x1 + x2 + x3; Z =~ z1 + z2 + z3; Y =~ y1 + y2 + y3;"
MODEL = MEASUREMENT + "Y ~ a*X + Z + b*X:Z"


def draw(n, seed=1):
    """X is skewed, and w is an observed moderator far from zero."""
    random = np.random.default_rng(seed)
    x, w = (random.chisquare(8, n) - 8) / 4, 10 + random.standard_normal(n)
    z = 0.4 * x + random.standard_normal(n)
    y = 0.5 * x + 0.3 * z + 0.3 * x * z + 0.6 * random.standard_normal(n)
    other = 0.2 * x**2 + 0.25 * x * w + random.standard_normal(n)
    factors = {"x": x, "z": z, "y": y}
    items = {
        f"{name}{i}": i + loading * values + 0.6 * random.standard_normal(n)
        for name, values in factors.items()
        for i, loading in enumerate([1, 0.8, 0.7], start=1)
    }
    return pd.DataFrame(items | {"w": w, "other": other})


DATA = draw(300)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (MODEL, {"a": 0.5, "Y~Z": 0.3, "b": 0.3}),
        ("X =~ x1 + x2 + x3; other ~ X + w + X:X + X:w", {"other~X:X": 0.2, "other~X:w": 0.25, "other~w": 0}),
        (MEASUREMENT + "Z ~ X; Y ~ X + Z + X:Z", {"Z~X": 0.4, "Y~X": 0.5, "Y~X:Z": 0.3}),
    ],
)
def test_a_large_sample_gives_the_truth_and_its_moments(model, truth):
    fit = lavpy.sam(model, draw(20_000))
    assert fit.coef()[list(truth)].to_numpy() == pytest.approx(list(truth.values()), abs=0.025)
    assert fit.test().df == 0
    assert max(np.abs(own).max(axis=None) for own in fit.residuals("cor").values()) < 0.02


@pytest.mark.parametrize("se", ["local", "twostep.robust"])
def test_standard_errors_are_near_the_jackknifes(se):
    analytic, resampled = (lavpy.sam(MODEL, draw(1000), se=own) for own in (se, "jackknife"))
    for table in (lavpy.Fit.parameter_estimates, lavpy.Fit.standardized_solution):
        found, expected = (table(fit).query("op == '~'").se.to_numpy() for fit in (analytic, resampled))
        assert found == pytest.approx(expected, rel=0.12)


def test_a_refit_is_the_fit_to_its_resample():
    data = DATA[:50].assign(x2=DATA.x2.mask(DATA.index % 7 == 0))
    fit = lavpy.sam(MODEL, data, missing="fiml", correction="jackknife")
    without = lavpy.sam(MODEL, data.drop(index=1), missing="fiml")  # the first complete case
    assert fit.refits().loc[0].to_numpy() == pytest.approx(without.coef().to_numpy(), rel=2e-3, abs=1e-4)
    assert "missing completely at random" in " ".join(str(fit.summary()).split())


def test_cases_without_a_factors_items_are_named():
    data = DATA.assign(**DATA.filter(like="z").mask(DATA.index.to_series() < 9, axis=0))
    with pytest.warns(lavpy.LavpyWarning, match="9 of the 300 cases"):
        lavpy.sam(MODEL, data, missing="fiml")


def test_simple_slopes_are_at_the_factors_own_spread():
    fit = lavpy.sam(MODEL, DATA)
    slopes, spread = fit.simple_slopes("X"), float(fit.coef()["Z~~Z"]) ** 0.5
    defined = lavpy.sam(f"{MODEL}; high := a + {spread!r}*b", DATA).parameter_estimates().iloc[-1]
    assert slopes.at_Z.to_numpy() == pytest.approx([-spread, 0, spread])
    assert [slopes.est.iloc[-1], slopes.se.iloc[-1]] == pytest.approx([defined.est, defined.se])


def test_the_slope_of_a_square_is_its_derivative():
    fit = lavpy.sam("X =~ x1 + x2 + x3; other ~ a*X + b*X:X", DATA, se="bootstrap", bootstrap=50, seed=1)
    slope = fit.simple_slopes("X", at={"X": 1.5})
    assert slope.est.item() == pytest.approx(fit.coef()["a"] + 3 * fit.coef()["b"])
    assert slope.se.item() == pytest.approx((fit.refits().a + 3 * fit.refits().b).std())


@pytest.mark.usefixtures("figures")
def test_plots():
    fit = lavpy.sam(MODEL, DATA)
    line = fit.plot_slopes("X").axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(fit.coef()["a"] + fit.coef()["b"] * line.get_xdata())
    assert "X:Z" in [text.get_text() for text in fit.plot(structural=True).axes[0].texts]


def test_a_product_has_no_factor_score():
    assert list(lavpy.sam(MODEL, DATA).predict()) == ["X", "Z", "Y"]


def test_the_syntax_can_be_checked_without_data():
    table = lavpy.lavaanify(MODEL, auto=True)
    assert quietly(lavpy.sam, table, DATA).coef()["b"] == pytest.approx(lavpy.sam(MODEL, DATA).coef()["b"])


@pytest.mark.parametrize(
    ("structure", "options", "words"),
    [
        ("Y ~ X:Z:X", {}, "products of two variables"),
        ("Y ~ X:Z + Z:X", {}, "the same product"),
        ("Y ~ X + X:w", {}, "'w' is in the product 'X:w', but nowhere else"),
        ("Y ~ X + X:z1", {}, "'z1' is an indicator"),
        ("X:Z ~ w", {}, "can only be a predictor"),
        ("Y ~ X:Z", {"sam_method": "global"}, "Latent products .* sam_method='global'"),
        ("Y ~ X:Z", {"meanstructure": False}, "Latent products .* meanstructure=False"),
        ("Y ~ X:Z", {"se": "standard"}, "Latent products .* se='standard'"),
        ("Y ~ X:Z", {"data": None, "sample_cov": DATA.cov(), "sample_nobs": 300}, "Latent products .* sample_cov"),
    ],
)
def test_refusals(structure, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.sam(MEASUREMENT + structure, **{"data": DATA} | options)
