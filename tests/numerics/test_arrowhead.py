"""Keeping the groups' information apart must give what the whole matrix gives."""

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.numerics import arrowhead
from lavpy.numerics.layouts import SQUARE
from lavpy.numerics.subsets import Subset
from lavpy.results.fit import solution_of
from lavpy.support import limits
from tests.models import quietly

MODEL = "f =~ x1 + x2 + x3\ng =~ x4 + x5 + x6"
LOADINGS = {"group_equal": ["loadings"]}


@pytest.fixture
def groups(hs):
    data = hs.sample(2000, replace=True, random_state=0, ignore_index=True)
    return data.assign(group=data.index % 5, x2=data.x2.mask(data.index % 13 == 0))


@pytest.fixture(autouse=True)
def _keep_small_models_apart_too(monkeypatch):
    monkeypatch.setattr(arrowhead, "LARGE", 0)
    monkeypatch.setattr("lavpy.estimators.problem.LARGE", 0)


@pytest.mark.parametrize("shared", [[], [3], [3, 7, 8]])
def test_the_operations_of_both_layouts_agree(shared):
    random, total = np.random.default_rng(0), 9 + len(shared)
    own = np.split(random.permutation(np.setdiff1d(np.arange(total), shared)), [4, 4, 6])
    subsets = [Subset(np.append(shared[i % 2 :], part).astype(int), total) for i, part in enumerate(own)]
    roots = [random.normal(size=(2, len(subset), 20)) for subset in subsets]
    parts, layout = [(s, root @ root.mT) for s, root in zip(subsets, roots, strict=True)], arrowhead.Arrowhead(subsets)
    vectors, pinned = random.normal(size=(2, total)), random.random((2, total)) < 0.3

    def results(layout):
        matrices = layout.plus_diagonal(layout.sum(parts), np.array([[1.0], [-1e3]]))
        return layout.diagonal(matrices), layout.times(matrices, vectors), layout.solve(matrices, vectors, pinned)

    np.testing.assert_allclose(results(layout), results(SQUARE), atol=1e-12)
    inverse, expected = layout.inverse(layout.sum(parts)[0]), np.linalg.inv(SQUARE.sum(parts)[0])
    np.testing.assert_allclose(inverse.among(np.arange(total)), expected, atol=1e-12)
    np.testing.assert_allclose(inverse.diagonal(), expected.diagonal())


@pytest.mark.parametrize(
    ("addition", "options"),
    [
        ("", {}),
        ("f ~ c(a, a, b, b, d)*g; gap := a - d", {"group_equal": ["loadings", "intercepts"]}),
        ("", LOADINGS | {"information": "observed", "bounds": "standard"}),
        ("", LOADINGS | {"estimator": "MLR"}),
        ("", LOADINGS | {"missing": "fiml"}),
        ("x1 ~~ lower(1)*x1", LOADINGS),
        ("f =~ NA*x1", LOADINGS),
        ("x7 ~~ c(NA, 0, 0, 0, 0)*x7; h =~ x7", LOADINGS),
    ],
    ids=["configural", "scalar", "observed", "MLR", "FIML", "held", "no shared scale", "one group unidentified"],
)
def test_whole_results(groups, monkeypatch, addition, options):
    def fitted():
        return quietly(lavpy.cfa, f"{MODEL}\n{addition}", groups, group="group", **options)

    apart = fitted()
    monkeypatch.setattr(arrowhead, "LARGE", np.inf)
    whole = fitted()
    assert solution_of(apart).problem.arrowhead is not None
    assert solution_of(whole).problem.arrowhead is None
    np.testing.assert_array_equal(solution_of(apart).unidentified, solution_of(whole).unidentified)
    assert apart.converged == whole.converged
    if not solution_of(whole).unidentified.any():
        for result in (lavpy.Fit.parameter_estimates, lavpy.Fit.standardized_solution, lavpy.Fit.vcov):
            pd.testing.assert_frame_equal(result(apart), result(whole), rtol=1e-6, atol=1e-9)
        pd.testing.assert_series_equal(apart.fit_measures(), whole.fit_measures(), rtol=1e-6)


def test_groups_that_stay_apart_may_have_more_parameters(groups, monkeypatch):
    monkeypatch.setitem(limits._LIMITS, "free parameters", 50)
    monkeypatch.setitem(limits._LIMITS, "parameters in one matrix for this result", 50)
    model = MODEL + "\nf ~~ c(a, b, c, d, e)*g; gap := a - b"
    fit = lavpy.cfa(model, groups, group="group", **LOADINGS)
    assert "nan" not in str(fit.summary(fit_measures=True, standardized=True))
    assert fit.fit_measures().notna().all()
    assert fit.standardized_solution().se.notna().all()
    for result in (fit.vcov, fit.modindices):
        with pytest.raises(lavpy.ModelError, match="79 parameters in one matrix"):
            result()
    for options in ({"estimator": "MLR"}, {"missing": "fiml"}, {"constraints": "a == b"}):
        with pytest.raises(lavpy.ModelError, match="79 free parameters"):
            lavpy.cfa(model, groups, group="group", **LOADINGS, **options)
