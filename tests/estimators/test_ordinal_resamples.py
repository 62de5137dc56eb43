"""Resamples of ordinal items from their tables, against the same resamples read like samples."""

import numpy as np
import pytest

from lavpy.errors import DataError, quietly
from lavpy.estimators.resampling.plans import Plan
from tests.models import problem_of, two_factor_data

SCORES = two_factor_data(40, 2)[["y1", "y2", "y3", "y4"]]
ITEMS = SCORES.apply(np.digitize, bins=[-0.5, 0.2, 0.6]).assign(weight=np.linspace(0.5, 2, 40))
SAMPLES = {
    "four categories": (ITEMS, {}),
    "binary items": ((SCORES > 0).astype(int), {}),
    "rare categories": (ITEMS.assign(y1=[-1, *ITEMS.y1[1:-1], 9], y2=[1.5, *ITEMS.y2[1:]], y3=[1] + [0] * 39), {}),
    "weights": (ITEMS, {"sampling_weights": "weight"}),
    "gaps": (ITEMS.mask(np.random.default_rng(1).random(ITEMS.shape) < 0.15), {"missing": "pairwise"}),
}


@pytest.mark.parametrize("kind", ["bootstrap", "jackknife"])
@pytest.mark.parametrize(("data", "options"), SAMPLES.values(), ids=SAMPLES)
def test_reweighted_tables_give_the_statistics_of_the_resample(data, options, kind):
    problem = problem_of("f =~ y1 + y2 + y3 + y4", data, ordered=True, **options)
    frequencies = next(Plan(kind, 12, seed=1).frequencies(problem.sample, 12))
    (stack,) = problem.sample.reweighted(frequencies).stacks
    assert stack.is_usable.any()
    for member, is_usable in enumerate(stack.is_usable):
        if not is_usable:
            with quietly(), pytest.raises(DataError):
                problem.sample.resampled(frequencies, member)
            continue
        with quietly():
            read = type(problem.sample.groups[0]).stacked(problem.sample.resampled(frequencies, member).groups)
        assert stack.statistics[member] == pytest.approx(read.statistics[0], abs=1e-6)
        assert stack.weighting_variances[member] == pytest.approx(read.weighting_variances[0], rel=1e-4)
