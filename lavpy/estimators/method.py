"""How a model is to be estimated, and how the estimates' uncertainty is to be judged."""

from dataclasses import dataclass

from lavpy.data.resamples import Plan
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
    def is_rbm(self) -> bool:
        return self.estimator in ("eRBM", "iRBM")

    @property
    def is_resampling(self) -> bool:
        return self.estimator in ("bootstrap", "jackknife")

    @property
    def respects_bounds(self) -> bool:
        """Whether the estimate is a maximum inside the bounds, rather than a correction made afterwards."""
        return self.estimator in ("ML", "iRBM", "REML")

    def plan(self, kind: str) -> Plan:
        return Plan(kind, self.bootstrap, self.seed)
