"""Effects and simple slopes, against the same quantities defined with ':=' and against the matrix formula."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import lavpy
from tests.conformance.references import load
from tests.models import THREE_FACTORS, examples, quietly

NUMBERS = ["est", "se", "z", "pvalue", "ci_lower", "ci_upper"]
SERIAL = "x4 ~ a*x1; x5 ~ d*x4 + e*x1; x6 ~ b*x5 + f*x4 + c*x1"
DEFINED = "; direct := c; indirect := a*d*b + a*f + e*b; total := direct + indirect"
MODERATED = "x4 ~ a*x1 + x7 + m*x1:x7; x5 ~ b*x4 + c*x1"


def defined(table):
    return table[table.op == ":="].rename(columns={"est_std": "est"})[NUMBERS].to_numpy()


@pytest.mark.parametrize(
    ("options", "asked"),
    [
        ({}, {"level": 0.9}),
        ({"estimator": "MLR", "missing": "fiml"}, {}),
        ({"estimator": "eRBM"}, {}),
        ({"estimator": "jackknife"}, {}),
        ({"estimator": "GLS"}, {}),
        ({"se": "bootstrap", "bootstrap": 60, "seed": 1}, {}),
        ({"se": "bootstrap", "bootstrap": 60, "seed": 1}, {"boot_ci_type": "bca"}),
        ({"constraints": "a == 2*e"}, {}),
    ],
)
def test_effects_get_what_definitions_get(hs, options, asked):
    fit = lavpy.sem(SERIAL + DEFINED, hs[:100], **options)
    np.testing.assert_allclose(fit.effects("x1", "x6", **asked)[NUMBERS], defined(fit.parameter_estimates(**asked)))
    standardized = fit.effects("x1", "x6", standardized=True, **asked)
    np.testing.assert_allclose(standardized[NUMBERS], defined(fit.standardized_solution(**asked)))


def test_the_table(hs):
    table = lavpy.sem("x4 ~ x1; x5 ~ x4", hs).effects()
    assert list(table) == ["lhs", "rhs", "effect", *NUMBERS]
    assert list(zip(table.lhs, table.rhs, strict=True))[::3] == [("x4", "x1"), ("x5", "x4"), ("x5", "x1")]
    assert table.loc[6, ["effect", "est", "se"]].tolist() == ["direct", 0, 0]


def test_ordinal_mediator():
    model = "f =~ a1 + a2 + a3; f ~ a*dose; b1 ~ b*f; indirect := a*b"
    fit = lavpy.sem(model, load("survey_ordinal"), ordered=["a1", "a2", "a3", "b1"])
    got = fit.effects("dose", "b1", standardized="std.nox")[NUMBERS][1:2]
    np.testing.assert_allclose(got, defined(fit.standardized_solution(type="std.nox")))


def test_groups_with_equal_paths_differ_once_standardized(hs):
    fit = lavpy.sem("x4 ~ x1; x5 ~ x4", hs, group="school", group_equal=["regressions"])
    reordered = lavpy.sem(fit.parameter_table().iloc[::-1].sort_values("group", kind="stable"), hs, group="school")
    for own in (fit, reordered):
        paths = own.standardized_solution().query("op == '~'").groupby("group").est_std.prod()
        totals = own.effects("x1", "x5", standardized=True).query("effect == 'total'")
        assert totals.set_index("group").est.to_dict() == pytest.approx(paths.to_dict())
        assert abs(paths[1] - paths[2]) > 1e-3


def assert_totals_are_the_inverse(fit):
    rows, names = fit.parameter_estimates(), [*fit.inspect("ov.names"), *fit.inspect("lv.names")]
    paths = pd.DataFrame(0.0, names, names)
    for row in rows[rows.op.isin(["~", "=~"])].itertuples():
        paths.loc[(row.lhs, row.rhs) if row.op == "~" else (row.rhs, row.lhs)] = row.est
    totals = np.linalg.inv(np.eye(len(names)) - paths) - np.eye(len(names))
    table = quietly(fit.effects, names, names)
    for kind, want in (("direct", paths), ("indirect", totals - paths), ("total", totals)):
        got = table[table.effect == kind].pivot(index="lhs", columns="rhs", values="est")
        np.testing.assert_allclose(got.reindex(index=names, columns=names).fillna(0), want, atol=1e-12)


@settings(max_examples=10)
@given(examples())
def test_any_model_has_the_effects_of_the_matrix_formula(example):
    assert_totals_are_the_inverse(quietly(lavpy.sem, example.model, example.data, **example.options))


def test_interlocking_loops(hs):
    loops = "x1 ~ 0.3*x2 + 0.2*x4 + x9; x2 ~ 0.4*x1 + 0.1*x3; x3 ~ 0.5*x2; x4 ~ x3; x5 ~ x4 + 0.2*x6; x6 ~ 0.3*x5"
    assert_totals_are_the_inverse(lavpy.sem(loops, hs))


def test_the_standard_error_through_a_loop_and_its_instability(hs):
    fit = lavpy.sem("x4 ~ a*x1 + b*x7; x1 ~ c*x4 + x2; x7 ~~ x2; total := b/(1 - a*c)", hs)
    np.testing.assert_allclose(fit.effects("x7", "x4")[NUMBERS][2:], defined(fit.parameter_estimates()))
    with pytest.warns(lavpy.LavpyWarning, match="unstable"):
        lavpy.sem("x4 ~ 2*x1; x1 ~ 0.6*x4 + x2", hs).effects()


def test_simple_slopes_are_the_slopes_after_centring(hs):
    slopes = lavpy.sem("x4 ~ x1 + x7 + x1:x7", hs).simple_slopes("x1")
    assert slopes.at_x7.tolist() == pytest.approx(hs.x7.mean() + np.array([-1, 0, 1]) * hs.x7.std())
    for row in slopes.itertuples():
        centred = lavpy.sem("x4 ~ x1 + x7 + x1:x7", hs.assign(x7=hs.x7 - row.at_x7)).parameter_estimates().iloc[0]
        assert (row.est, row.se) == pytest.approx((centred.est, centred.se))


def test_moderated_mediation(hs):
    fit = lavpy.sem(MODERATED + "; low := (a + 3*m)*b; high := (a + 5*m)*b", hs, se="bootstrap", bootstrap=50, seed=1)
    table = fit.effects("x1", "x5", at={"x7": [3, 5]}).query("effect == 'indirect'")
    np.testing.assert_allclose(table[NUMBERS], defined(fit.parameter_estimates()))
    assert fit.effects(at={"x7": 3}).at_x1.tolist() == pytest.approx([hs.x1.mean()] * 15)
    with pytest.warns(lavpy.LavpyWarning, match="x1:x7"):
        fit.effects()


def test_two_valued_moderators_squares_and_computed_products(hs):
    fit = lavpy.sem("x4 ~ a*x1 + school + m*x1:school", hs)
    a, m = fit.coef()[["a", "m"]]
    assert fit.simple_slopes("x1").est.tolist() == pytest.approx([a + m, a + 2 * m])
    assert fit.simple_slopes("x1", {"school": "Pasteur"}).est.tolist() == pytest.approx([a + 2 * m])
    fit = lavpy.sem("x4 ~ a*x1 + m*square", hs.assign(square=hs.x1**2))
    slope = fit.simple_slopes("x1", {"x1": 3}, products={"square": "x1:x1"}).est[0]
    assert slope == pytest.approx(fit.coef()["a"] + 6 * fit.coef()["m"])


def test_a_latent_moderator_is_probed_at_its_own_spread(hs):
    centred = hs.filter(regex="^x") - hs.filter(regex="^x").mean()
    data = centred.assign(p1=centred.x1 * centred.x4, p2=centred.x2 * centred.x5, p3=centred.x3 * centred.x6)
    fit = lavpy.sem(THREE_FACTORS + "; both =~ p1 + p2 + p3; speed ~ visual + textual + both", data)
    slopes = fit.simple_slopes("visual", products={"both": "visual:textual"})
    assert slopes.at_textual.tolist() == pytest.approx(np.array([-1, 0, 1]) * fit.coef()["textual~~textual"] ** 0.5)


def test_the_plot_has_a_line_for_each_group(hs, figures):
    fit = lavpy.sem("x4 ~ x1 + x7 + x1:x7", hs, group="school")
    lines = fit.plot_slopes("x1").axes[0].lines
    middle = sorted(line.get_ydata()[10] for line in lines[:2])
    assert middle == pytest.approx(sorted(fit.simple_slopes("x1").est[1::3]))


@pytest.mark.parametrize(
    ("model", "options", "ask", "words"),
    [
        (THREE_FACTORS, {}, lambda fit: fit.effects(), "no paths"),
        (SERIAL, {}, lambda fit: fit.effects("x6", "x1"), "No path leads"),
        (SERIAL, {}, lambda fit: fit.effects("x11"), "no variable"),
        (SERIAL, {}, lambda fit: fit.simple_slopes("x1"), "no product term"),
        (SERIAL, {}, lambda fit: fit.simple_slopes("x1", products={"x5": "x1:x4"}), "not the product"),
        (SERIAL, {}, lambda fit: fit.simple_slopes("x1", products={"x5": "x1*x4"}), "must join"),
        (SERIAL, {}, lambda fit: fit.effects(boot_ci_type="bca"), "se='bootstrap'"),
        (MODERATED, {}, lambda fit: fit.simple_slopes("x4"), "must be in a product"),
        (MODERATED, {}, lambda fit: fit.simple_slopes("x1", {"x4": 1}), "hold only"),
        (MODERATED, {}, lambda fit: fit.simple_slopes("x1", {"x7": [np.nan]}), "finite numbers"),
        (MODERATED, {}, lambda fit: fit.simple_slopes("x1", "x7"), "must be a dict"),
        (MODERATED, {}, lambda fit: fit.effects(at={"x7": 1}, standardized=True), "cannot be standardized"),
        (MODERATED, {"std_ov": True, "fixed_x": False}, lambda fit: fit.simple_slopes("x1"), "std_ov"),
        ("x4 ~ x1 + x1:x7", {}, lambda fit: fit.simple_slopes("x1"), "mean of 'x7'"),
        ("f =~ x1 + x2", {}, lambda fit: fit.effects(), "has no effects"),
    ],
)
def test_refusals(hs, model, options, ask, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        ask(quietly(lavpy.sem, model, hs, **options))


@pytest.mark.parametrize(
    "options", [{"missing": "fiml", "aux": "x9"}, {"fixed_x": False}, {"estimator": "iRBM", "fixed_x": False}]
)
def test_std_nox_warns_when_no_covariate_is_fixed(options):
    fit = lavpy.sem("x4 ~ x1 + sex; x5 ~ x4 + x1", lavpy.datasets.holzinger_swineford(), **options)
    expected = {"expected_warning": lavpy.LavpyWarning, "match": r"std\.nox equals std\.all.*'sex'"}
    with pytest.warns(**expected):
        assert fit.effects("sex", "x4", standardized="std.nox").est[0] == pytest.approx(0.151, abs=2e-3)
    with pytest.warns(**expected):
        fit.standardized_solution(type="std.nox", se=False)
    with pytest.warns(**expected):
        fit.parameter_estimates(standardized="std.nox", se=False)
    for what in ("std.nox", "vcov.std.nox", "vcov.def.std.nox"):
        with pytest.warns(**expected):
            fit.inspect(what)
    with pytest.warns(**expected):
        fit.to_dot(standardized="std.nox")
    with pytest.warns(lavpy.LavpyWarning, match="sepc_nox equals sepc_all"):
        fit.modindices()


@pytest.mark.filterwarnings("error")
def test_std_nox_is_silent_with_fixed_covariates_or_none():
    data = lavpy.datasets.holzinger_swineford()
    fit = lavpy.sem("x4 ~ x1 + sex; x5 ~ x4 + x1", data)
    assert fit.effects("sex", "x4", standardized="std.nox").est[0] == pytest.approx(0.302, abs=1e-3)
    lavpy.cfa(THREE_FACTORS, data).standardized_solution(type="std.nox")
