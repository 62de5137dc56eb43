"""What the author asks of a diagram, once checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lavpy.model.reporting import Scaling

DIRECTIONS = ("down", "right", "up", "left")
PARTS = ("label", "est", "se", "ci", "pvalue")


@dataclass(frozen=True)
class Choices:
    group: int = 0  # counted from 0
    level: int = 1
    scaling: Scaling = "raw"
    variances: bool = True
    covariances: bool = True
    intercepts: bool = False
    structural: bool = False
    omit: frozenset[str] = frozenset()
    show: frozenset[str] = frozenset({"est"})  # of `PARTS`
    stars: bool = False
    digits: int = 2
    labels: Mapping[str, str] = field(default_factory=dict)
    layout: Mapping[str, tuple[int, int]] | None = None  # row and column
    direction: str | None = None

    @property
    def needs_errors(self) -> bool:
        return self.stars or bool(self.show - {"label", "est"})
