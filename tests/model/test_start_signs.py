"""Factors that the model ties together must start in directions that agree, however weak their first indicators."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.model.compiled import compile_models
from tests.models import problem_of, quietly

WEAK_FIRST, STRONG_FIRST = (1, 2, 3, 4), (2, 3, 4, 1)


def cases(seed=0, n=360, third=0.8):
    """The first item of a scale loads 0.15 in some groups, waves and levels, and -0.15 in the others."""
    random, site, cluster = np.random.default_rng(seed), np.arange(n) % 2, np.arange(n) // 6
    a, within, between = random.normal(size=n), random.normal(size=n), random.normal(size=n // 6)[cluster]
    b = 0.6 * a + 0.8 * random.normal(size=n)
    c = 0.6 * b + 0.8 * random.normal(size=n)
    columns = {"site": site, "cluster": cluster, "out": 0.5 * a + 0.5 * c + 0.6 * random.normal(size=n)}
    for name, factor, first in (("a", a, 0.15), ("b", b, 0.15), ("c", c, -0.15), ("s", a, 0.15 - 0.3 * site)):
        for k, loading in enumerate((first, 0.8, third, 0.7), start=1):
            columns[f"{name}{k}"] = loading * factor + 0.6 * random.normal(size=n)
    for k, (lower, upper) in enumerate([(0.15, -0.15), (0.8, 0.8), (0.8, 0.8), (0.7, 0.7), (0.6, 0.6)], start=1):
        noise = 0.6 * random.normal(size=n) + 0.4 * random.normal(size=n // 6)[cluster]
        columns[f"t{k}"] = lower * within + upper * between + noise
    return pd.DataFrame(columns)


def scales(order, *names, labelled=False):
    terms = [f"l{k}*{{0}}{k}" if labelled else f"{{0}}{k}" for k in order]
    return "".join(f"{name.upper()} =~ {' + '.join(terms).format(name)}\n" for name in names)


def levels(order, labelled=False):
    return "".join(f"level: {level}\n{scales(order, 't', labelled=labelled)}t5 ~ p*T\n" for level in (1, 2))


# The χ² values are those of lavaan 0.6.14 with std.lv = TRUE and a strong first indicator.
TIED = {
    "slopes of groups": (
        lambda o: scales(o, "s") + "out ~ S",
        {"group": "site", "group_equal": "regressions"},
        10.1994,
    ),
    "covariances": (lambda o: scales(o, "s", "b"), {"group": "site", "group_equal": "lv.covariances"}, 30.2762),
    "loadings of groups": (lambda o: scales(o, "s"), {"group": "site", "group_equal": "loadings"}, 20.1572),
    "lagged paths": (lambda o: scales(o, "a", "b", "c") + "B ~ p*A; C ~ p*B", {}, 54.9995),
    "loadings over time": (lambda o: scales(o, "a", "b", "c", labelled=True), {}, 126.6567),
    "constraint": (lambda o: scales(o, "a", "c") + "out ~ p*A + q*C; p == q", {}, 17.3376),
    "bound": (lambda o: scales(o, "c") + "out ~ lower(0)*C", {}, 3.1192),
    "fixed path": (lambda o: scales(o, "c") + "out ~ 0.6*C", {}, 9.2805),
    "paths of levels": (levels, {"cluster": "cluster"}, 6.3055),
    "loadings of levels": (lambda o: levels(o, labelled=True), {"cluster": "cluster"}, 28.7002),
}


@pytest.mark.parametrize("order", [WEAK_FIRST, STRONG_FIRST])
@pytest.mark.parametrize("name", TIED)
def test_tied_factors_reach_lavaans_maximum(name, order):
    model, options, chisq = TIED[name]
    fit = quietly(lavpy.sem, model(order), cases(), std_lv=True, **options)
    assert fit.test().stat == pytest.approx(chisq, abs=1e-3)


@pytest.mark.parametrize("name", ["slopes of groups", "lagged paths", "constraint"])
@pytest.mark.parametrize("method", [{}, {"sam_method": "local"}], ids=["ML", "SAM"])
def test_a_reversed_item_may_come_first(name, method):
    """Reversing an item changes no fit, so the data without a reversed item give the expected value."""
    (model, options, _), data = TIED[name], cases()
    expected = quietly(lavpy.sem, model(STRONG_FIRST), data, std_lv=True, **options, **method).test().stat
    for order in (WEAK_FIRST, (3, 1, 2, 4)):
        fit = quietly(lavpy.sem, model(order), data.assign(c3=-data.c3, s3=-data.s3), std_lv=True, **options, **method)
        assert fit.test().stat == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("order", [WEAK_FIRST, STRONG_FIRST])
def test_a_false_equality_is_not_met_by_turning_a_factor_round(order):
    data = cases().assign(out=lambda own: own.out * (1 - 2 * own.site))
    fit = lavpy.sem(scales(order, "s") + "out ~ S", data, std_lv=True, group="site", group_equal="regressions")
    assert fit.test().stat == pytest.approx(160.2503, abs=1e-3)  # lavaan's, as above


@pytest.mark.parametrize("equal", ["regressions", "loadings"])
@pytest.mark.parametrize("labels", [[0, 1], [1, 0]])
def test_the_first_groups_first_loading_is_reported_positive(equal, labels):
    options = {"group": "site", "group_label": labels, "group_equal": equal}
    fit = lavpy.sem(scales(WEAK_FIRST, "s") + "out ~ S", cases(), std_lv=True, **options)
    assert fit.parameter_estimates().est[0] > 0


def test_each_sample_of_a_batch_starts_as_it_would_alone():
    model, options, _ = TIED["slopes of groups"]
    data_sets = [cases(0), cases(1).assign(s1=lambda own: own.a1), cases(2, third=-0.8)]
    alone = [problem_of(model(WEAK_FIRST), data, std_lv=True, **options) for data in data_sets]
    samples = [problem.sample.descriptives for problem in alone]
    together = compile_models(alone[0].model.table, samples, bounds="none", std_lv=True)
    np.testing.assert_allclose([own.start for own in together], [own.model.start for own in alone])


def with_a_reversed_item(path, seed=0):
    return lavpy.simulate_data(f"f =~ .8*y1 + .8*y2 + .8*y3; g =~ -.8*y4 + .8*y5 + .8*y6; g ~ {path}*f", 300, seed=seed)


@pytest.mark.parametrize("restriction", ["g ~ 0.15*f", "g ~~ 0.15*f", "g ~ c*f; c > 0"])
def test_a_signed_restriction_on_a_scale_with_reversed_items_names_its_direction(restriction):
    model, data = "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6; ", with_a_reversed_item(0.15)

    def about_direction(text, data):
        return [message for message in quietly(lavpy.sem, text, data, std_lv=True).warnings if "direction" in message]

    (message,) = about_direction(model + restriction, data)
    assert "the direction of 'g', whose indicators point both ways. It now points with 'y4'." in message
    assert not about_direction(model + restriction, data.assign(y4=-data.y4))
    assert not about_direction(model + "g ~ 0*f", data)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_cases_does_not_choose_between_mirror_images(seed):
    model, data = "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6; g ~ 0.6*f", with_a_reversed_item(0.6, seed)
    first, *shuffled = (quietly(lavpy.sem, model, data.sample(frac=1, random_state=i), std_lv=True) for i in range(4))
    for fit in shuffled:
        assert fit.coef().to_numpy() == pytest.approx(first.coef().to_numpy(), abs=1e-5)
