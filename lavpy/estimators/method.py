"""How a model is to be estimated, and how the estimates' uncertainty is to be judged."""

from dataclasses import dataclass

from lavpy.data.resamples import Plan
from lavpy.estimators.least_squares import LEAST_SQUARES
from lavpy.estimators.penalties import PenaltyChoice


@dataclass(frozen=True)
class Method:
    """The values are those of the options of the same names, with all defaults filled in."""

    estimator: str = "ML"
    se: str = "standard"
    information: str = "expected"
    test: str = "standard"
    wishart: bool = False
    penalty: PenaltyChoice | None = None
    bootstrap: int = 1000
    seed: int = 0

    @property
    def discrepancy(self) -> str:
        """The function that is optimized first: "ML", or a least-squares one."""
        return self.estimator if self.estimator in LEAST_SQUARES else "ML"

    @property
    def is_scaled(self) -> bool:
        return self.test in ("satorra.bentler", "scaled.shifted", "mean.var.adjusted", "yuan.bentler.mplus")

    @property
    def weighs_moments(self) -> bool:
        """Whether it needs a matrix with a row and a column for each sample moment."""
        in_test = self.is_scaled and self.test != "yuan.bentler.mplus"
        return in_test or self.discrepancy != "ML" or self.se.startswith("robust.sem")

    @property
    def is_rbm(self) -> bool:
        return self.estimator in ("eRBM", "iRBM")

    @property
    def is_resampling(self) -> bool:
        return self.estimator in ("bootstrap", "jackknife")

    @property
    def uses_bootstrap(self) -> bool:
        return "bootstrap" in (self.estimator, self.se) or self.test == "bollen.stine"

    @property
    def respects_bounds(self) -> bool:
        """Whether the estimate is a maximum inside the bounds, rather than a correction made afterwards."""
        return self.estimator in ("ML", "iRBM", "REML", *LEAST_SQUARES)

    def plan(self, kind: str) -> Plan:
        return Plan(kind, self.bootstrap, self.seed)
