"""A rotation as the user names it, and as it applies to one block of items and factors."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lavpy.rotation import criteria
from lavpy.rotation.criteria import Criterion
from lavpy.support.arrays import Floats

ORTHOMAX = ("varimax", "quartimax", "orthomax")
BIFACTOR = ("bigeomin", "biquartimin")
TARGETS = ("target", "target.strict")
_CRAWFORD_FERGUSON = ("cf", "cf-quartimax", "cf-varimax", "cf-equamax", "cf-parsimax", "cf-facparsim")
METHODS = ("geomin", "oblimin", "quartimin", *ORTHOMAX, *_CRAWFORD_FERGUSON, "promax", *BIFACTOR, *TARGETS, "none")


@dataclass(frozen=True)
class Settings:
    """The rotation's options under lavaan's names, with all defaults filled in."""

    method: str = "geomin"
    orthogonal: bool = False
    row_weights: str = "none"
    std_ov: bool = True
    geomin_epsilon: float = 0.001
    orthomax_gamma: float = 1.0
    cf_gamma: float = 0.0
    oblimin_gamma: float = 0.0
    promax_kappa: float = 4.0
    rstarts: int = 30
    max_iter: int = 10_000
    reflect: bool = True
    order_lv_by: str = "index"
    seed: int = 0
    # By a block's name or a group's number, or under None for all. NaN leaves a loading open.
    targets: Mapping[str | int | None, "Target"] = field(default_factory=dict)


@dataclass(frozen=True)
class Target:
    values: Floats
    items: tuple[str, ...] | None = None  # the names of the rows, if they have any
    factors: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Rotator:
    """What is minimized for one block."""

    settings: Settings
    criterion: Criterion

    @classmethod
    def of(cls, settings: Settings, n_items: int, n_factors: int, target: Floats | None = None) -> "Rotator":
        return cls(settings, _criterion(settings, n_items, n_factors) if target is None else criteria.target(target))

    @property
    def is_orthogonal(self) -> bool:
        """Whether the search is over orthogonal rotations. Promax makes the factors oblique only afterwards."""
        return self.settings.orthogonal or self.settings.method == "promax"

    def weighted(self, unrotated: Floats) -> Floats:
        if self.settings.row_weights == "none":
            return unrotated
        return unrotated / np.sqrt((unrotated * unrotated).sum(axis=-1, keepdims=True) + 1e-30)

    def scale(self, weighted: Floats) -> Floats:
        """The criterion's order of magnitude, against which tolerances are set."""
        return (weighted.real**2).sum(axis=-1).mean(axis=-1) ** (self.criterion.degree / 2)


def _criterion(settings: Settings, p: int, m: int) -> Criterion:
    method = settings.method
    if method == "none":  # as in lavaan, the k-th item loads on the first k factors alone
        return criteria.target(np.where(np.tri(p, m, dtype=bool), np.nan, 0.0))
    if method in _CRAWFORD_FERGUSON:
        kappas = (settings.cf_gamma, 0.0, 1 / p, m / (2 * p), (m - 1) / max(p + m - 2, 1), 1.0)
        return criteria.crawford_ferguson(kappas[_CRAWFORD_FERGUSON.index(method)])
    if method in (*ORTHOMAX, "promax"):
        return criteria.orthomax({"quartimax": 0.0, "orthomax": settings.orthomax_gamma}.get(method, 1.0), p)
    if method.endswith("geomin"):
        simple = criteria.geomin(settings.geomin_epsilon)
    else:
        simple = criteria.oblimin(settings.oblimin_gamma if method == "oblimin" else 0.0, p)
    return criteria.bifactor(simple) if method in BIFACTOR and m > 1 else simple
