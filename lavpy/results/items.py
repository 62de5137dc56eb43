"""Whether a set of items is worth factoring, and into how many factors."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from lavpy.errors import CombinationError, DataError, NotSupportedError, listing, noting_warnings, quietly, warn
from lavpy.inference import factorability
from lavpy.kinds.group import Group
from lavpy.kinds.sample import Sample
from lavpy.options.values import probability, whole_number
from lavpy.report.layout import Fact, Facts, Prose, Section, whole
from lavpy.results.hypothesis import Test, as_test
from lavpy.support.arrays import Floats

_ALL_CASES = "The baseline test in fit_measures() asks the same of all cases."


def kmo(group: Group) -> "pd.Series[float]":
    _warn_of_unknown_correlations(group, "The Kaiser-Meyer-Olkin measure depends on them, and so is arbitrary.")
    each, overall = factorability.sampling_adequacy(_item_cov(group))
    items = group.names[: group.n_variables]
    return pd.Series([*each, overall], [*items, "(overall)" if "overall" in items else "overall"])


def bartlett_test(sample: Sample, group: Group) -> Test:
    test, n_complete = _sphericity(sample, group)
    if n_complete < group.n:
        cases = f"the {n_complete} complete cases of the {group.n}{group.outline.where}"
        warn(f"Bartlett's test uses only {cases}. {_ALL_CASES}")
    return test


def _sphericity(sample: Sample, group: Group) -> tuple[Test, int]:
    """Bartlett's test, and the number of cases that it rests on."""
    if (values := _item_values(sample, group, "Bartlett's test")) is None:
        return as_test(factorability.sphericity_test(_item_cov(group), group.n)), group.n
    complete, where = values[~np.isnan(values).any(axis=1)], group.outline.where
    if len(complete) <= group.n_variables:
        raise DataError(
            f"Bartlett's test needs more complete cases than items, but there are {len(complete)}{where}. " + _ALL_CASES
        )
    if constant := [name for name, column in zip(group.names, complete.T, strict=False) if not np.ptp(column)]:
        raise DataError(
            f"There is no Bartlett's test, because {listing(constant)} does not vary in the {len(complete)} "
            f"complete cases{where}. {_ALL_CASES}"
        )
    cov = factorability.pairwise_products(complete)
    return as_test(factorability.sphericity_test(cov, len(complete))), len(complete)


def parallel_analysis(
    sample: Sample, group: Group, draws: int = 200, quantile: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    values, p = _item_values(sample, group, "Parallel analysis"), group.n_variables
    _warn_of_unknown_correlations(group, "Parallel analysis takes them to be 0, and so can find too many factors.")
    cov = _item_cov(group) if values is None else factorability.pairwise_products(values)
    settings = whole_number("draws", draws, 2), whole_number("seed", seed, 0)
    observed = factorability.component_eigenvalues(cov)
    chance = factorability.chance_eigenvalues(values, group.n if values is None else len(values), p, *settings)
    limits = np.quantile(chance, probability("quantile", quantile), axis=0)
    columns = {"eigenvalue": observed, "chance_mean": chance.mean(axis=0), "chance_quantile": limits}
    retain = np.logical_and.accumulate(observed > limits)
    return pd.DataFrame(columns | {"retain": retain}, pd.RangeIndex(1, p + 1, name="component"))


def adequacy_sections(sample: Sample) -> Iterator[Section]:
    """What a summary says about the items of each group."""
    for group in sample.groups:
        facts, notes = [], []
        with quietly(), noting_warnings() as caveats:
            facts.append(Fact("Kaiser-Meyer-Olkin measure", (kmo(group).iloc[-1],)))
            with suppress(NotSupportedError):  # their own methods explain why they are unavailable
                try:
                    facts += _sphericity_facts(sample, group)
                except DataError as error:
                    notes.append(str(error))
                facts.append(
                    Fact("Factors by parallel analysis", (int(parallel_analysis(sample, group).retain.sum()),))
                )
        yield Facts(f"Items{in_brackets(group)}", facts)
        if notes or caveats:
            yield Prose("Notes", [*notes, *caveats])


def _sphericity_facts(sample: Sample, group: Group) -> Iterator[Fact]:
    test, n_complete = _sphericity(sample, group)
    if n_complete < group.n:
        yield Fact("Complete cases for Bartlett's test", (n_complete,))
    yield Fact("Bartlett's test statistic", (test.stat,))
    yield Fact("Degrees of freedom", (whole(test.df),))
    yield Fact("P-value", (test.pvalue,))


def _item_values(sample: Sample, group: Group, wanted: str) -> Floats | None:
    """The items' values (cases, items), or None for a fit to a covariance matrix."""
    design = sample.design
    if design.cluster is not None or design.sampling_weights is not None:
        raise CombinationError(f"{wanted} cannot be combined with cluster or sampling_weights.")
    if group.cases is None:
        return None
    values = group.with_missing_values()[:, : group.n_variables]
    return values[~np.isnan(values).all(axis=1)]  # a case may show auxiliary variables alone


def _item_cov(group: Group) -> Floats:
    """The covariances that are fitted, less those of auxiliary variables."""
    return group.descriptives[0].cov[: group.n_variables, : group.n_variables]


def _warn_of_unknown_correlations(group: Group, consequence: str) -> None:
    shown = group.missing_patterns()[1][:, : group.n_variables]
    if pairs := [f"{group.names[i]} with {group.names[j]}" for i, j in np.argwhere(np.triu(~(shown.T @ shown)))]:
        warn(f"No case{group.outline.where} shows {listing(pairs, 3)}, so some correlations are unknown. {consequence}")


def in_brackets(group: Group) -> str:
    return f" [{group.label}]" if group.label else ""
