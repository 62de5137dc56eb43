"""The results of SAM, as reports take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lavpy.inference.measures.fit_measures import fit_measures
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.results import Description, Finding, Item, MeasurementBlock, Measures, ModelTests
from lavpy.inference.sam.block_tests import block_test
from lavpy.inference.sam.solution import SamSolution
from lavpy.inference.single_results import FEW_CASES, SingleResults
from lavpy.inference.solution import Solution
from lavpy.model.sam.blocks import is_measurement
from lavpy.model.sam.parts import structural_names
from lavpy.partable.table import Row

_OF_A_MAXIMUM = ("logl", "unrestricted_logl", "aic", "bic", "bic2")
_STRUCTURAL_FIT = "Under local SAM, the test and the fit measures are those of the structural part alone."
_INCOMPLETE_PRODUCTS = "With latent products, the estimates assume that values are missing completely at random."


@dataclass(frozen=True)
class SamResults(SingleResults):
    solution: SamSolution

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
        latent = dict.fromkeys(name for roles in self.table.roles for name in roles.latent)
        for names in self.solution.steps.blocks:
            factors = [name for name in latent if name in names]
            yield MeasurementBlock(factors, len(names) - len(factors), block_test(self.solution.first, names))

    def reliabilities(self) -> list[dict[str, float]]:
        return [
            dict(zip(structural_names(roles), own.reliabilities[0].tolist(), strict=False))
            for roles, own in zip(self.table.roles, self.solution.steps.moments, strict=True)
        ]

    def describe(self) -> Description:
        solution, found = self.solution, super().describe()
        kind, notes = solution.error_kind, [note for note in found.notes if note != FEW_CASES]
        notes += [_STRUCTURAL_FIT] * (self.is_local and found.has_test)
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
    if isinstance(solution, SamSolution):
        return SamResults(solution, findings)
    return SingleResults(solution, findings)
