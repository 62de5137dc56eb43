import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from tests.models import THREE_FACTORS, quietly

MODEL = "f =~ x4 + x5 + x6 + x1"


def test_matrices_labels_blocks_and_tables_give_the_same_groups(hs):
    fit = lavpy.cfa(MODEL, hs, group="school", group_label=["Grant-White", "Pasteur"])
    parts = {label: part[["x1", "x4", "x5", "x6"]] for label, part in hs.groupby("school")}
    moments = {
        f"sample_{name}": [getattr(p, method)() for p in parts.values()]
        for name, method in (("cov", "cov"), ("mean", "mean"), ("nobs", "__len__"))
    }
    assert_frame_equal(lavpy.cfa(MODEL, **moments).parameter_estimates(), fit.parameter_estimates())
    assert_frame_equal(fit.update(fit.parameter_table()).parameter_estimates(), fit.parameter_estimates())
    blocks = lavpy.cfa(f'group: "Grant-White"\n{MODEL}\ngroup: Pasteur\nf =~ x4 + x5 + x6', hs, group="school")
    assert_frame_equal(blocks.fitted()["Grant-White"]["cov"], fit.fitted()["Grant-White"]["cov"])


def test_invariance_has_lavaans_statistics(hs):
    table = lavpy.invariance(THREE_FACTORS, hs, group="school")
    assert table.chisq.round(2).to_dict() == {"configural": 115.85, "metric": 124.04, "scalar": 164.1, "strict": 181.51}
    assert lavpy.invariance(THREE_FACTORS, hs, group="school", group_partial="x3 ~ 1").df_diff["scalar"] == 5


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda d: d.iloc[:159], {}, "group 'Grant-White': There are 3 usable cases for 4"),
        (lambda d: d.assign(x5=d.x5.mask(d.school == "Pasteur", 1)), {}, "group 'Pasteur': 'x5' has the same value"),
        (
            lambda d: d.assign(x5=d.x5.mask(d.school == "Pasteur")),
            {"missing": "fiml"},
            "group 'Pasteur': 'x5' is missing in 156",
        ),
        (lambda d: d, {"group_label": ["Pasteur", "Grant"]}, "'Grant', but the groups"),
        (lambda d: d, {"group_equal": "loadings", "group_partial": "f=~x55"}, "Did you mean 'f=~x5'"),
        (lambda d: d, {"group_equal": "loading"}, "Did you mean 'loadings'"),
        (lambda d: d, {"group": "shcool"}, "Did you mean 'school'"),
        (lambda d: d, {"group": None, "group_equal": "loadings"}, "need several groups"),
        (lambda d: d, {"cluster": "school"}, "one cluster"),
        (lambda d: d.assign(w=-1.0), {"sampling_weights": "w"}, "-1 in row 0"),
    ],
)
def test_errors_name_the_cause(hs, change, options, words):
    with pytest.raises(lavpy.LavpyError, match=words):
        lavpy.cfa(MODEL, change(hs), **{"group": "school"} | options)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (MODEL, {"group": "grade"}, "'grade' is missing in 1 of the 301"),
        (MODEL, {"cluster": "grade"}, "'grade' is missing in 1 of the 301"),
        ("x1 ~ grade", {"missing": "fiml"}, "1 cases lack the fixed covariate 'grade'"),
        ("x1 ~ a*x2", {"group": "school"}, "single label 'a'"),
    ],
)
def test_nothing_is_dropped_or_tied_in_silence(hs, model, options, words):
    with pytest.warns(lavpy.LavpyWarning) as caught:
        lavpy.sem(model, hs, **options)
    assert words in str(caught[0].message)


def test_a_pair_never_observed_together(hs):
    data = hs.assign(x1=hs.x1.mask(hs.index < 100), x6=hs.x6.mask(hs.index >= 100))
    with pytest.warns(lavpy.LavpyWarning, match="never observed together: 'x6 with x1'"):
        fit = lavpy.cfa(MODEL, data, missing="fiml")
    assert fit.admissible
    assert fit.fit_measures()["df"] == 1
    assert fit.missing_patterns().x1.to_dict() == {201: True, 100: False}
    assert fit.coverage().loc["x1", ["x4", "x6"]].tolist() == pytest.approx([201 / 301, 0])


def test_fiml_ignores_units_and_origins(hs):
    data = hs.assign(x5=hs.x5.mask(hs.x4 > 4), x1=hs.x1.mask(hs.index % 5 == 0))
    fits = (
        quietly(lavpy.cfa, MODEL, d, missing="fiml", estimator="MLR")
        for d in (data, data.assign(x5=data.x5 * 1e6, x1=data.x1 + 1e4))
    )
    np.testing.assert_allclose(*(fit.fit_measures(["chisq_scaled", "cfi_robust", "srmr"]) for fit in fits), rtol=1e-6)


@pytest.mark.parametrize("other", ["grant white", "Grant White ", "Grant\u00a0White"])
def test_group_labels_that_look_alike_are_reported(hs, other):
    with pytest.warns(lavpy.LavpyWarning, match="holds both 'Grant White' and"):
        lavpy.sem("x1 ~ x2", hs.assign(g=["Grant White"] * 151 + [other] * 150), group="g")


@pytest.mark.parametrize(("ordered", "missing"), [(False, "fiml"), (True, "pairwise")])
def test_too_few_complete_cases_get_advice_that_suits_the_data(hs, ordered, missing):
    items = (hs[["x4", "x5", "x6"]] > hs[["x4", "x5", "x6"]].median()).astype(float)
    items = items.mask(np.arange(301)[:, None] % 3 == np.arange(3))
    with pytest.raises(lavpy.DataError, match=f"missing='{missing}' uses incomplete cases"):
        lavpy.cfa("f =~ x4 + x5 + x6", items, ordered=ordered)
    assert quietly(lavpy.cfa, "f =~ x4 + x5 + x6", items, ordered=ordered, missing=missing).converged
