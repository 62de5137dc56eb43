"""Which part each variable plays in a model, in lavaan's order of variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol


class Link(Protocol):
    @property
    def lhs(self) -> str: ...
    @property
    def op(self) -> str: ...
    @property
    def rhs(self) -> str: ...


@dataclass(frozen=True)
class Roles:
    observed: tuple[str, ...]
    latent: tuple[str, ...]
    indicators: frozenset[str]
    predicted: frozenset[str]  # on the left of '~'
    predictors: frozenset[str]  # on the right of '~'
    covariates: tuple[str, ...]  # observed, only ever predictors, and no moment of theirs is in the model text
    modelled_covariates: tuple[str, ...]  # would be covariates, but the text has '~~' or '~ 1' for them
    auxiliary: tuple[str, ...] = ()  # the last of `observed`, there only to inform about missing values
    composites: tuple[str, ...] = ()  # the latent variables on the left of '<~'
    components: tuple[str, ...] = ()  # on its right
    products: tuple[str, ...] = ()  # the last of `latent`: products with a factor, which only SAM estimates

    def is_endogenous(self, name: str) -> bool:
        return name in self.indicators or name in self.predicted

    @property
    def exogenous_latent(self) -> list[str]:
        return [name for name in self.latent if not self.is_endogenous(name)]

    @property
    def outcomes(self) -> list[str]:
        """Predicted variables that neither predict nor indicate anything."""
        final = self.predicted - self.predictors - self.indicators
        return [name for name in (*self.latent, *self.observed) if name in final]


def assign_roles(written: Sequence[Link], implied: Sequence[Link] = ()) -> Roles:
    """The roles that follow from the parameters that the user wrote; `implied` ones only add variables."""
    links = [*written, *implied]
    latent = _unique(link.lhs for link in links if link.op in ("=~", "<~"))
    components = _unique(link.rhs for link in links if link.op == "<~")
    indicators = _unique(link.rhs for link in links if link.op == "=~" and link.lhs != link.rhs)
    predicted = _unique(link.lhs for link in links if link.op == "~")
    predictors = _unique(link.rhs for link in links if link.op == "~")
    # A product with an endogenous factor cannot be held fixed.
    products = _unique(name for name in predictors if any(part in predicted for part in name.split(":")))
    products = {name: None for name in products if ":" in name}
    dependent = indicators | components | predicted | products
    exogenous = [name for name in predictors if name not in dependent and name not in latent]
    everything = _unique([*dependent, *exogenous, *_in_moments(written), *_in_moments(implied)])
    modelled = _in_moments(written)
    return Roles(
        observed=tuple(name for name in everything if name not in latent),
        latent=tuple(latent),
        indicators=frozenset(indicators),
        predicted=frozenset(predicted),
        predictors=frozenset(predictors),
        covariates=tuple(name for name in exogenous if name not in modelled),
        modelled_covariates=tuple(name for name in exogenous if name in modelled),
        composites=tuple(_unique(link.lhs for link in links if link.op == "<~")),
        components=tuple(components),
    )


def _in_moments(links: Sequence[Link]) -> dict[str, None]:
    covariances = [link for link in links if link.op == "~~"]
    means = [link.lhs for link in links if link.op in ("~1", "|")]
    return _unique([*(link.lhs for link in covariances), *(link.rhs for link in covariances), *means])


def _unique(names: Iterable[str]) -> dict[str, None]:
    return dict.fromkeys(names)
