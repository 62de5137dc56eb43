import numpy as np
import pytest

import lavpy
from lavpy.populations.population import Population
from lavpy.populations.products import moments_of


def test_the_moments_of_products_are_those_of_many_cases():
    population = Population.from_text("y ~ 0.3*x + 0.5*x:z + 0.2*z:z; x ~~ 0.4*z; x ~ 1*1; w ~ 0.5*y + 0.3*x")
    (group,) = population.shaped({"x": 1, "z": -0.5}, {"x": 2, "z": 1}).groups
    mean, cov = moments_of(group, ["w", "y", "x", "x:z", "x:x"], {"x": (0.5, -1.0)})
    data = dict(zip(group.names, group.draw(1_000_000, np.random.default_rng(1)).T, strict=True))
    x = 0.5 * data["x"] - 1
    columns = np.array([data["w"], data["y"], x, x * data["z"], x * x])
    assert mean == pytest.approx(columns.mean(axis=1), abs=0.005)
    assert cov == pytest.approx(np.cov(columns), abs=0.01, rel=0.01)  # the long tails make variances noisy


def test_an_ordinal_response_to_a_product_has_the_variance_that_is_stated():
    (group,) = Population.from_text("m ~ 0.5*x; y ~ 0.3*m + 0.4*m:x; y | 0*t1").groups
    cov = np.cov(group.draw_nodes(200_000, np.random.default_rng(1))[:, list(map(group.names.index, "yx"))].T)
    assert cov[0, 0] - cov[0, 1] ** 2 / cov[1, 1] == pytest.approx(1, abs=0.015)


def test_products_of_a_higher_degree_have_simulated_moments():
    (group,) = Population.from_text("y ~ 0.5*x + 1*x:x:x").groups
    with pytest.warns(lavpy.LavpyWarning, match="400,000 simulated cases"):
        assert moments_of(group, ["y", "x"])[1][0, 1] == pytest.approx(3.5, abs=0.05)


MEASURED = "f =~ 1*a + 0.8*b + 0.9*c; g =~ 1*d + 0.8*e + 0.9*h; y =~ 1*i + 0.8*j + 0.9*k; f ~~ 0.4*g; "
LATENT = MEASURED + "y ~ 0.3*f + 0.2*g + 0.5*f:g + 0.1*f:f"
MODEL = "f =~ a + b + c; g =~ d + e + h; y =~ i + j + k; y ~ f + g + f:g + f:f"
ONCE = {"n": 300, "replications": 1, "seed": 1, "progress": False}


def true_values(*models, **options):
    return lavpy.study(*models, sam_method="local", **ONCE, **options).set_index("parameter").true


def test_the_written_effects_of_latent_products_are_the_true_ones():
    true = true_values(LATENT, MODEL, standardized=True)
    assert true[["y~f", "y~g", "y~f:g", "y~f:f", "y~~y", "f=~b"]].tolist() == [0.3, 0.2, 0.5, 0.1, 1, 0.8]
    assert true[["f:g~1", "f:g~~f:g", "f:f~~f:f", "i~1", "y~1"]].tolist() == pytest.approx([0.4, 1.16, 2, 0.3, -0.3])
    assert true["std(y~f)"] == pytest.approx(0.3 / 1.568**0.5)


@pytest.mark.filterwarnings("ignore:The model differs")
@pytest.mark.parametrize(
    ("population", "model", "options"),
    [
        (LATENT + "; f ~ 1*1; g ~~ 2*g", MODEL, {"std_lv": True}),
        (LATENT + "; f ~ c(0, 0.5)*1", MODEL.replace(" + f:f", ""), {"group_equal": ["loadings", "intercepts"]}),
        (MEASURED + "y ~ 0.3*f + 0.2*x + 0.4*f:x; x ~ 2*1", MODEL.replace("f:g + f:f", "x + f:x"), {}),
        (MEASURED + "y ~ 0.3*f", MODEL, {}),
        (LATENT, MODEL.replace(" + f:g + f:f", ""), {"std_lv": True}),
    ],
)
def test_true_values_are_what_sam_finds_in_many_cases(population, model, options):
    shape = {"skewness": {"f": 0.5}, "kurtosis": {"f": 1}}
    true = true_values(population, model, distributions={"skewed": shape}, **options)
    data = lavpy.simulate_data(population, 60_000, seed=1, **shape)
    found = lavpy.sam(model, data, group="group" if "group" in data else None, se="none", **options).coef()
    assert true.tolist() == pytest.approx(found.tolist(), abs=0.04, rel=0.1)


def test_a_sam_fit_is_its_own_population():
    fit = lavpy.sam(MODEL, lavpy.simulate_data(LATENT + "; i ~ 3*1", 500, seed=1))
    own = [name for name in fit.coef().index if not (":" in name and ("~~" in name or name.endswith("~1")))]
    assert true_values(fit, MODEL)[own].tolist() == pytest.approx(fit.coef()[own].tolist())
    again = fit.update(data=lavpy.simulate_data(fit, 60_000, seed=1), se="none")
    assert again.coef()[own].tolist() == pytest.approx(fit.coef()[own].tolist(), abs=0.05)


def test_a_linear_model_aims_at_the_linear_part_in_each_distribution():
    shapes = {"normal": {}, "skewed": {"skewness": {"f": 1}, "kurtosis": {"f": 3}}}
    population, model = "f =~ 1*a + 1*b + 1*c; y ~ 0.3*f + 0.2*f:f", "f =~ a + b + c; y ~ f"
    with pytest.warns(lavpy.LavpyWarning, match="fitted to the population's moments, by ML"):
        results = lavpy.study(population, model, estimators="ML", distributions=shapes, **ONCE)
    assert results.query("parameter == 'y~f'").true.tolist() == pytest.approx([0.3, 0.5], abs=1e-6)
    with pytest.raises(lavpy.ModelError, match="same name in both"):
        true_values(population, "F =~ a + b + c; y ~ F + F:F")


def test_simulated_moments_confirm_the_written_values():
    population = "f =~ 1*a + 1*b + 1*c; y ~ 0.3*f + 0.2*f:f; z ~ 0.3*y + 0.2*f:y"
    with pytest.warns(lavpy.LavpyWarning, match="simulated cases"):
        true = true_values(population, "f =~ a + b + c; y ~ f + f:f; z ~ y + f + f:y")
    assert true[["y~f", "y~f:f", "z~y", "z~f:y"]].tolist() == [0.3, 0.2, 0.3, 0.2]


@pytest.mark.parametrize("population", ["y ~ 0.3*x + 0.3*y:x", "y ~ 0.3*x + 0.3*m:x; m ~ 0.3*x + 0.2*y:x"])
def test_a_product_in_a_feedback_loop_is_refused(population):
    with pytest.raises(lavpy.ModelError, match="depends on that product"):
        lavpy.simulate_data(population, n=10, seed=1)
