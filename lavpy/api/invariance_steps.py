"""Fitting the steps of `invariance` and comparing them, so that one that fails costs only its own row."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Self

import numpy as np
import pandas as pd

from lavpy.api.nested_models import anova, main_indices
from lavpy.errors import DataError, LavpyError, ModelError, noting_warnings, quietly, warn
from lavpy.results.pooled_fit import AnyFit, solutions_of

_OF_MODEL, _OF_TEST = ["df", "aic", "bic", "chisq"], ["chisq_diff", "df_diff", "pvalue"]
_NUMERICAL_FAILURES = (ArithmeticError, np.linalg.LinAlgError)


class StepWarnings:
    """Collects the steps' warnings, and at the end issues each once, with the steps that it concerns."""

    def __init__(self) -> None:
        self._steps: dict[str, dict[str, None]] = {}

    def add(self, step: str, messages: Iterable[str]) -> None:
        for message in messages:
            self._steps.setdefault(message, {})[step] = None

    @contextmanager
    def during(self, step: str) -> Iterator[None]:
        with quietly(), noting_warnings() as notes:
            yield
        self.add(step, notes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for message, (*earlier, last) in self._steps.items():
            steps = f"{', '.join(earlier)} and {last} steps" if earlier else f"{last} step"
            warn(f"In the {steps}: {message}")


def compare_steps(
    configural: AnyFit, steps: Mapping[str, Callable[[], AnyFit]], method: str | None, heard: StepWarnings
) -> pd.DataFrame:
    """The table of `invariance`. Each step is tested against the last one before it that has a solution."""
    fits = _fit_steps(configural, steps, heard)
    measures = {}
    for step, fit in fits.items():
        with heard.during(step):
            measures[step] = pd.Series(dtype=float) if fit is None else fit.fit_measures()
    indices = main_indices(measures, configural)
    if len(fits) == 1:
        warn(
            "No step restricts the configural model, as when factors have one indicator each, so invariance is not "
            "tested."
        )
    if len(fits) == 1 and configural.converged:
        with heard.during("configural"):
            return anova(configural, names=["configural"], method=method).join(indices)
    table = pd.DataFrame({step: of_step.reindex(_OF_MODEL) for step, of_step in measures.items()}).T
    table = table.assign(**dict.fromkeys(_OF_TEST, np.nan))
    solved = {step: fit for step, fit in fits.items() if fit is not None and _is_solved(fit)}
    order, compared_with = list(fits), {}
    for step in (step for step in order[1:] if step in solved):
        with heard.during(step):
            if against := _last_solved(order[: order.index(step)], solved):
                compared_with[step] = against
                test = _difference({name: solved[name] for name in (against, step)}, method)
                table.loc[step, list(test)] = list(test.values())
    table = table.join(indices)
    return table if len(solved) == len(fits) else table.assign(compared_with=pd.Series(compared_with, dtype=object))


def _is_solved(fit: AnyFit) -> bool:
    return fit.converged and not any(solution.unidentified.any() for solution in solutions_of(fit))


def _fit_steps(
    configural: AnyFit, steps: Mapping[str, Callable[[], AnyFit]], heard: StepWarnings
) -> dict[str, AnyFit | None]:
    """Each step's fit, or None for a step that raised an error."""
    fits: dict[str, AnyFit | None] = {"configural": configural}
    n_parameters = solutions_of(configural)[0].n_parameters
    for step, restricted in steps.items():
        try:
            with quietly():
                fit = restricted()
        except (LavpyError, *_NUMERICAL_FAILURES) as error:
            fits[step] = None
            heard.add(step, [f"The model could not be fitted, so its row is empty. {error}"])
            continue
        # A step may restrict nothing, as equal thresholds do with three categories or fewer.
        if solutions_of(fit)[0].n_parameters < n_parameters:
            fits[step], n_parameters = fit, solutions_of(fit)[0].n_parameters
            heard.add(step, fit.warnings)
    return fits


def _last_solved(earlier: list[str], solved: Mapping[str, AnyFit]) -> str | None:
    against = next((step for step in reversed(earlier) if step in solved), None)
    if against is None:
        warn("No earlier model has a usable solution, so there is no difference test.")
    elif against != earlier[-1]:
        warn(
            f"The {earlier[-1]} model has no usable solution, so this one is compared with the {against} model. "
            "That tests all the equalities that were added since."
        )
    return against


def _difference(pair: Mapping[str, AnyFit], method: str | None) -> dict[str, float]:
    """The test of the second fit against the first. A `method` that does not suit the fits is still an error."""
    try:
        table = anova(*pair.values(), names=list(pair), method=method)
    except (DataError, ModelError, *_NUMERICAL_FAILURES) as error:
        warn(f"There is no difference test. {error}")
        return {}
    return {name: float(table[name].iloc[-1]) for name in table.columns.drop(_OF_MODEL)}
