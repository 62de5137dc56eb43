"""How many resamples lack a category, and which."""

import numpy as np

from lavpy.data.design import label_text
from lavpy.errors import listing
from lavpy.estimators.resampling.plans import Plan, cases_of, most_resamples
from lavpy.kinds.sample import Sample


def describe_absences(sample: Sample, plan: Plan) -> str:
    """The warning, or "" if every resample holds every category. The plan reproduces the resamples."""
    if not (categories := sample.design.categories):
        return ""
    columns = [name for name in sample.groups[0].names if name in categories]
    names = [f"{name} = {label_text(category)}" for name in columns for category in categories[name]]
    memberships = [
        np.hstack(
            [cases_of(group).values[:, [group.names.index(name)]] == range(len(categories[name])) for name in columns]
        )
        for group in sample.groups
    ]
    is_missed, count = np.zeros(len(names), dtype=bool), 0
    for frequencies in plan.frequencies(sample, most_resamples(sample)):
        pairs = zip(frequencies, memberships, strict=True)
        is_absent = np.any([drawn.of_cases @ in_category == 0 for drawn, in_category in pairs], axis=0)
        is_missed = is_missed | is_absent.any(axis=0)
        count += int(is_absent.any(axis=1).sum())
    if not count:
        return ""
    return (
        f"{count} of the {plan.size(sample)} {plan.kind} samples lack a category: "
        f"{listing(name for name, missed in zip(names, is_missed, strict=True) if missed)}. Its thresholds are then "
        "equal or, at the end of the scale, those of half a case; an item that is left with one category fails. "
        "So the results for these thresholds are rough: merge rare categories with their neighbours."
    )
