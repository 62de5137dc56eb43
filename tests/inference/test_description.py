"""The facts that say what was done, from which reports take their words."""

from dataclasses import replace

import numpy as np

import lavpy
from lavpy.inference.description import GroupCounts, PoolingFacts, ResamplingFacts, SamFacts
from lavpy.results.base_fit import results_of
from tests.models import quietly

MODEL = "visual =~ x1 + a*x2 + a*x3; textual =~ x4 + x5 + x6; textual ~ visual"


def described(*arguments, **options):
    return results_of(quietly(lavpy.sem, *arguments, **options)).describe()


def test_the_cases_and_the_model(hs):
    data = hs.assign(x1=hs.x1.mask(np.arange(len(hs)) < 4))
    found = described(MODEL, data)
    assert found.sample.groups == [GroupCounts(label="", used=297, total=301, clusters=0, patterns=None)]
    assert (found.model.n_parameters, found.model.n_equalities) == (13, 1)
    assert (found.sample.missing, found.errors.kind, found.intervals) == ("listwise", "standard", "wald")
    assert described(MODEL, data, missing="fiml").sample.has_several_patterns


def test_a_correction_with_its_penalty(hs):
    found = described(MODEL, hs, estimator="iRBM", penalty=lambda theta: 0.0, test="none")
    assert (found.estimator.discrepancy, found.estimator.correction) == ("ML", "iRBM")
    assert found.estimator.penalty == "custom"
    assert not found.has_test


def test_resampling(hs):
    found = described(MODEL, hs, se="bootstrap", bootstrap=20, seed=3)
    assert found.resampling == ResamplingFacts(kind="bootstrap", n_requested=20, n_successful=20, seed=3)
    assert (found.intervals, found.errors.information) == ("bootstrap", None)


def test_sam_states_the_errors_that_it_used(hs):
    found = described(MODEL + " + x7 + visual:x7", hs, sam_method="local", se="twostep")
    assert found.sam == SamFacts(is_local=True, mapping="ML", alpha_correction=0, n_blocks=2, has_products=True)
    assert found.errors.kind == "local"


def test_pooling_adds_to_the_facts_of_one_imputation(hs):
    single, pooled = described(MODEL, hs[:50]), described(MODEL, [hs[:50], hs[:50]])
    pooling = PoolingFacts(n_imputations=2, test_method="D4", pools_residual_tests=False, groups_differ=False)
    assert single.needs_small_sample
    assert pooled == replace(single, pooling=pooling, needs_small_sample=False)
