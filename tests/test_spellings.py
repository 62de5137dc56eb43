"""lavaan's other spellings of option values. Each stands for what it does in lavaan 0.7-2."""

import pytest

import lavpy
from lavpy.errors import NotSupportedError, OptionError
from lavpy.options.resolve import resolve_options

MODEL = "f =~ x1 + x2 + x3 + x4"


@pytest.mark.parametrize(
    ("option", "usual", "others"),
    [
        ("test", "standard", "chisq Chi-square"),
        ("test", "satorra.bentler", "Satorra-Bentler satorra_bentler SB mean-adjusted m"),
        ("test", "yuan.bentler", "Yuan-Bentler yb"),
        ("test", "yuan.bentler.mplus", "yuan-bentler.mplus Yuan-Bentler-Mplus"),
        ("test", "mean.var.adjusted", "mean-var-adjusted MV second.order"),
        ("test", "scaled.shifted", "scaled-shifted scale.shift mplus6"),
        ("test", "bollen.stine", "Bollen-Stine boot"),
        ("test", "browne.residual.adf", "Browne residual-based browne.residuals.adf"),
        ("test", "browne.residual.nt.model", "RLS nt-rls"),
        ("test", "small.sample", "small_sample"),
        ("test", "sb_rls", "SB_RLS"),
        ("se", "robust.sem", "robust_sem robust.MLM"),
        ("se", "robust.huber.white", "robust-huber-white robust.mlr"),
        ("se", "twostep.robust", "two-step-robust two_step_robust"),
        ("missing", "fiml.x", "ML_x direct-x"),
        ("information", "first.order", "first-order"),
        ("bounds", "pos.var", "pos_var"),
        ("group_equal", "lv.variances", "lv_variances"),
    ],
)
def test_other_spellings(option, usual, others):
    for other in others.split():
        assert resolve_options("sem", {option: other}) == resolve_options("sem", {option: usual})


@pytest.mark.parametrize("options", [{"se": "first-order"}, {"information": ["first.order", "first_order"]}])
def test_other_ways_to_choose_the_information(hs, options):
    expected = lavpy.cfa(MODEL, hs, information="first.order").vcov()
    assert lavpy.cfa(MODEL, hs, **options).vcov().equals(expected)


def test_se_and_information_must_agree():
    with pytest.raises(OptionError, match="se='observed' stands for information='observed'"):
        resolve_options("sem", {"se": "observed", "information": "expected"})


@pytest.mark.parametrize(
    "options",
    [
        {"test": "Yuan-Chan"},
        {"test": "ssc"},
        {"missing": "two-step"},
        {"estimator": "miiv"},
        {"information": ("observed", "expected")},
    ],
)
def test_what_only_lavaan_has_is_no_spelling_mistake(options):
    with pytest.raises(NotSupportedError, match="not supported yet"):
        resolve_options("sem", options)


def test_a_robust_fit_gives_the_standard_test_under_any_name(hs):
    fit = lavpy.cfa(MODEL, hs, estimator="MLM")
    assert fit.test("chi-square").stat == fit.fit_measures()["chisq"]
