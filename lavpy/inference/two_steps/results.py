"""The results of SAM, as reports take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method
from lavpy.estimators.two_steps.measurement import block_problem
from lavpy.inference.measures.fit_measures import fit_measures
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.results import Description, Finding, Item, MeasurementBlock, Measures, ModelTests
from lavpy.inference.single_results import FEW_CASES, SingleResults
from lavpy.inference.solution import Solution
from lavpy.inference.two_steps.solution import TwoStepSolution
from lavpy.model.two_steps.blocks import is_measurement
from lavpy.model.two_steps.parts import structural_names
from lavpy.partable.table import Row

_OF_A_MAXIMUM = ("logl", "unrestricted_logl", "aic", "bic", "bic2")
_INCOMPLETE_PRODUCTS = "With latent products, the estimates assume that values are missing completely at random."


@dataclass(frozen=True)
class TwoStepResults(SingleResults):
    solution: TwoStepSolution

    @property
    def is_local(self) -> bool:
        return self.solution.is_local

    def measures(self) -> Measures:
        """Without those of a likelihood, since SAM maximizes none that could be compared with another fit's."""
        return {name: value for name, value in fit_measures(self.solution.tested).items() if name not in _OF_A_MAXIMUM}

    def tests(self) -> ModelTests:
        tested = self.solution.tested
        scaled = ("yuan.chan", scaled_test(tested)) if tested.method.is_scaled else None
        return ModelTests(standard_test(tested), scaled=scaled)

    def is_measurement(self, row: Row) -> bool:
        return is_measurement(row, self.table.block_of(row).roles)

    def measurement_blocks(self) -> Iterator[MeasurementBlock]:
        first = self.solution.first
        for names in self.solution.steps.blocks:
            part, problem = block_problem(first.problem, names)
            theta = part.model.start.copy()
            theta[part.own] = first.theta[part.whole]
            test = standard_test(Solution(problem, Estimate(theta, 0, "Newton"), Method()))
            all_roles = part.model.table.roles
            factors = dict.fromkeys(name for roles in all_roles for name in roles.latent)
            yield MeasurementBlock(list(factors), len(names) - len(factors), test)

    def reliabilities(self) -> list[dict[str, float]]:
        return [
            dict(zip(structural_names(roles), own.reliabilities[0].tolist(), strict=False))
            for roles, own in zip(self.table.roles, self.solution.steps.moments, strict=True)
        ]

    def describe(self) -> Description:
        solution, found = self.solution, super().describe()
        kind, notes = solution.error_kind, [note for note in found.notes if note != FEW_CASES]
        if solution.steps.has_products and any(group.patterns and group.patterns > 1 for group in found.groups):
            notes.append(_INCOMPLETE_PRODUCTS)
        uncertainty = [(name, kind.capitalize() if name == "Standard errors" else v) for name, v in found.uncertainty]
        return found._replace(estimation=list(self._estimation()), uncertainty=uncertainty, notes=notes)

    def _estimation(self) -> Iterator[Item]:
        steps, correction = self.solution.steps, self.solution.method.correction
        yield "SAM method", steps.settings.method.upper()
        if self.is_local:
            yield "Mapping matrix M method", steps.settings.m_method
        if steps.settings.alpha_correction:
            yield "Alpha correction", f"{steps.settings.alpha_correction:g}"
        yield "Number of measurement blocks", len(steps.blocks)
        yield from (("Estimator measurement part", "ML"), ("Estimator  structural part", "ML"))
        if correction is not None:
            yield "Bias correction", correction.name.capitalize()


def results_for(solution: Solution, findings: Sequence[Finding]) -> SingleResults:
    if isinstance(solution, TwoStepSolution):
        return TwoStepResults(solution, findings)
    return SingleResults(solution, findings)
