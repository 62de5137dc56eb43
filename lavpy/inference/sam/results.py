"""The results of SAM, as reports take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from lavpy.inference.description import Description, SamFacts
from lavpy.inference.measures.fit_measures import fit_measures
from lavpy.inference.model_tests.chi_square import standard_test
from lavpy.inference.model_tests.scaled import scaled_test
from lavpy.inference.results import Finding, MeasurementBlock, MeasurementStep, Measures, ModelTests
from lavpy.inference.sam.block_tests import block_test
from lavpy.inference.sam.solution import SamSolution
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.model.sam.parts import structural_names

_OF_A_MAXIMUM = ("logl", "unrestricted_logl", "aic", "bic", "bic2")


@dataclass(frozen=True)
class SamResults(SingleResults):
    solution: SamSolution

    def measures(self) -> Measures:
        """The fit measures, less those of a likelihood: SAM maximizes none that is comparable with another fit's."""
        return {name: value for name, value in fit_measures(self.solution.tested).items() if name not in _OF_A_MAXIMUM}

    def tests(self) -> ModelTests:
        tested = self.solution.tested
        scaled = ("yuan.chan", scaled_test(tested)) if tested.method.is_scaled else None
        return ModelTests(standard_test(tested), scaled=scaled)

    def measurement_step(self) -> MeasurementStep:
        reliabilities = self._reliabilities() if self.solution.is_local else []
        return MeasurementStep(list(self._measurement_blocks()), reliabilities)

    def _measurement_blocks(self) -> Iterator[MeasurementBlock]:
        latent = dict.fromkeys(name for roles in self.table.roles for name in roles.latent)
        for names in self.solution.steps.blocks:
            factors = [name for name in latent if name in names]
            yield MeasurementBlock(factors, len(names) - len(factors), block_test(self.solution.first, names))

    def _reliabilities(self) -> list[dict[str, float]]:
        return [
            dict(zip(structural_names(roles), moments.reliabilities[0].tolist(), strict=False))
            for roles, moments in zip(self.table.roles, self.solution.steps.moments, strict=True)
        ]

    def describe(self) -> Description:
        steps, description = self.solution.steps, super().describe()
        sam = SamFacts(
            is_local=self.solution.is_local,
            mapping=steps.settings.m_method,
            alpha_correction=steps.settings.alpha_correction,
            n_blocks=len(steps.blocks),
            has_products=steps.has_products,
        )
        errors = replace(description.errors, kind=self.solution.error_kind)
        return replace(description, sam=sam, errors=errors, needs_small_sample=False)


def results_for(solution: Solution, findings: Sequence[Finding]) -> SingleResults:
    if isinstance(solution, SamSolution):
        return SamResults(solution, findings)
    return SingleResults(solution, findings)
