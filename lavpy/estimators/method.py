"""How a model is to be estimated, and how the estimates' uncertainty is to be judged."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lavpy.estimators.corrections.correction import Correction, Tuning
from lavpy.estimators.discrepancies import ML, Discrepancy
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.refits import Corrector, refit_each
from lavpy.estimators.sam.settings import SamSettings
from lavpy.estimators.search import best_fit


@dataclass(frozen=True)
class Method:
    """The values are those of the options of the same names, with all defaults filled in."""

    discrepancy: Discrepancy = ML
    correction: Correction | None = None
    se: str = "standard"
    information: str = "expected"
    test: str = "standard"
    wishart: bool = False
    tuning: Tuning = field(default_factory=Tuning)
    further_tests: tuple[str, ...] = ()  # those named in `test=` that are shown beside the fit's own
    intervals: str = "wald"
    small_sample: bool = False
    mimic: str = "lavaan"
    sam: SamSettings | None = None

    @property
    def estimator(self) -> str:
        """The estimator's name in a summary."""
        if self.sam is not None:
            return "SAM" if self.correction is None else f"SAM + {self.correction.name}"
        if self.correction is None:
            return self.discrepancy.name
        return self.correction.name if self.discrepancy == ML else f"{self.discrepancy.name} + {self.correction.name}"

    @property
    def is_scaled(self) -> bool:
        return self.test in (
            "satorra.bentler",
            "scaled.shifted",
            "mean.var.adjusted",
            "yuan.bentler.mplus",
            "yuan.bentler",
        )

    @property
    def weighs_moments(self) -> bool:
        """Whether the estimator, the standard errors or the test need the vector of all sample moments."""
        in_test = self.is_scaled and self.test != "yuan.bentler.mplus"
        return in_test or not self.discrepancy.is_likelihood or self.se.startswith("robust.sem")

    @property
    def has_staged_errors(self) -> bool:
        """Whether the standard errors are the joint sandwich of a least-squares estimate, its moments and weights."""
        return self.se == "robust.huber.white" and not self.discrepancy.is_likelihood

    @property
    def corrects_functions(self) -> bool:
        """Whether standardized estimates get a correction of their own."""
        return self.correction is not None and (self.small_sample or not self.discrepancy.is_likelihood)

    @property
    def corrects_by_refits(self) -> bool:
        return self.correction is not None and self.correction.needs == "refits"

    @property
    def uses_bootstrap(self) -> bool:
        return "bootstrap" in (self.correction and self.correction.name, self.se) or self.test == "bollen.stine"

    @property
    def corrects_unconditionally(self) -> bool:
        """Whether a correction treats the covariates as random, as RBM does under ML."""
        return self.correction is not None and self.correction.is_unconditional

    @property
    def is_maximum(self) -> bool:
        """Whether the estimate is a maximum inside the bounds, rather than a step taken afterwards."""
        return self.correction is None or self.correction.is_maximum

    @property
    def correction_in_resamples(self) -> Corrector | None:
        """The correction to apply in each resample, if any."""
        if self.correction is None or self.corrects_by_refits:
            return None
        return partial(_corrected, self.correction, self.tuning._replace(seeds=()))  # seeds are by sample


def _corrected(correction: Correction, tuning: Tuning, problems: Problems, firsts: list[Estimate]) -> list[Estimate]:
    return correction.correct(problems, firsts, tuning)


def estimate(problem: Problem, method: Method, uncorrected: Estimate | None = None) -> Estimate:
    """The estimate, with refits if its standard errors come from resampling. `uncorrected` saves the first fit."""
    return estimate_each(Problems.of_one(problem), method, [uncorrected or best_fit(problem)])[0]


def estimate_each(problems: Problems, method: Method, firsts: list[Estimate]) -> list[Estimate]:
    """`estimate` for a batch of samples, from their uncorrected estimates."""
    results = list(firsts)
    if method.correction is not None:
        pairs = zip(method.correction.correct(problems, firsts, method.tuning), firsts, strict=True)
        results = [replace(result, uncorrected=first.theta if first.converged else None) for result, first in pairs]
    members = [i for i, result in enumerate(results) if result.converged]
    if method.se not in ("bootstrap", "jackknife") or method.corrects_by_refits or not members:
        return results
    starts = np.array([(firsts if firsts[i].converged else results)[i].theta for i in members])
    origins = np.array([results[i].theta for i in members])
    plans = [method.tuning.plan(method.se, i) for i in members]
    all_refits = refit_each(problems.take(np.array(members)), starts, plans, origins, method.correction_in_resamples)
    for i, refits in zip(members, all_refits, strict=True):
        results[i] = replace(results[i], refits=refits)
    return results
