"""`Traceable`: effects along the model's paths, and simple slopes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from lavpy.errors import (
    ModelError,
    NotSupportedError,
    OptionError,
    did_you_mean,
    listing,
    noting_warnings,
    sentences,
    warn,
)
from lavpy.inference.intervals.choice import estimates
from lavpy.inference.moderators import check_products, is_of_other_level, product_terms, usual_levels, variable_names
from lavpy.model.effects import Definitions, Effects, Products
from lavpy.model.reporting import Scaling
from lavpy.options.values import one_or_more, probability
from lavpy.partable.table import TableBlock
from lavpy.report.plots import plot_slopes
from lavpy.results.estimates import interval_kind, with_notes
from lavpy.results.scalings import asked_scaling
from lavpy.results.solved import Solved
from lavpy.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None
Levels = Mapping[str, Any]
Wanted = Callable[[TableBlock, Effects], Iterator[tuple[str, str, str]]]  # outcome, cause and kind of effect

_MEAN, _PROBES, _RANGE = np.zeros(1), np.array([-1.0, 0.0, 1.0]), np.linspace(-2.0, 2.0, 21)


class Traceable(Solved):
    """A base of `Fit`."""

    def effects(
        self,
        of: Names = None,
        on: Names = None,
        *,
        standardized: bool | str = False,
        at: Levels | None = None,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The direct, indirect and total effect of each `rhs` on each `lhs` that paths lead to. No labels are needed.

        Standard errors and intervals are of the fit's own kind, as they would be for effects defined with ":=".

        Parameters
        ----------
        of, on : str or list, optional
            The causes and the outcomes; by default the latent variables and those on either side of "~".
        standardized : bool or str
            True or "std.all", "std.lv" or "std.nox", as in `standardized_solution`.
        at : dict, optional
            Give the effects at these levels of moderators, such as {"w": [-1, 0, 1]}, and at the mean of any other.
            Without it, a product term counts as a variable of its own.
        products : dict, optional
            With `at`, the predictors that you computed as products, such as {"xw": "x:w"}.
        level, boot_ci_type
            As for `parameter_estimates`.
        """
        scaling = asked_scaling(self._results.table, standardized)
        terms = self._products(products, needed=at is not None or products is not None)
        if at is None and products is None:
            if terms:
                warn(f"These effects take {listing(terms)} to stay constant. Pass at= for effects at given levels.")
            terms = {}
        elif scaling != "raw":
            raise OptionError("Effects at given levels cannot be standardized. Standardize the data instead.")
        causes, outcomes = self._variables("of", of, terms), self._variables("on", on, terms)

        def wanted(block: TableBlock, effects: Effects) -> Iterator[tuple[str, str, str]]:
            for outcome, cause in product(outcomes, causes):
                if cause in effects.ancestors.get(outcome, ()):
                    yield from ((outcome, cause, kind) for kind in ("direct", "indirect", "total"))

        rows, definitions = self._trace(wanted, terms, at, lambda effects: effects.moderators(causes, True), _MEAN)
        if not rows:
            raise ModelError(
                f"No path leads from {listing(causes)} to {listing(outcomes)}."
                if of or on
                else "The model has no paths among its structural variables. For loadings, name indicators with on=."
            )
        self._warn_of_unstable_loops()
        return self._estimated(rows, definitions, scaling, level, boot_ci_type)

    def simple_slopes(
        self,
        predictor: str,
        at: Levels | None = None,
        *,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The slope of a predictor at several levels of the variables that it is multiplied with.

        Parameters
        ----------
        predictor : str
            A variable in a product term, such as "x" in "y ~ x + w + x:w".
        at : dict, optional
            The levels, such as {"w": [20, 40]}. By default they are the mean and one standard deviation to either
            side, or the values of a variable that has only two.
        products, level, boot_ci_type
            As for `effects`.
        """
        return self._slopes(predictor, at, products, level, boot_ci_type, _PROBES)

    def plot_slopes(
        self,
        predictor: str,
        at: Levels | None = None,
        *,
        products: Mapping[str, str] | None = None,
        level: float = 0.95,
    ) -> "Figure":
        """A predictor's slope against its moderator, with a pointwise confidence band (extra `plot`).

        Parameters
        ----------
        predictor, products, level
            As for `simple_slopes`.
        at : dict, optional
            The first moderator goes on the horizontal axis, by default two standard deviations to either side of its
            mean. Each level of a further one has its own line.
        """
        return plot_slopes(self._slopes(predictor, at, products, level, None, _RANGE), self._results.group_labels)

    def _slopes(
        self, predictor: str, at: object, products: object, level: float, kind: str | None, deviations: Floats
    ) -> pd.DataFrame:
        terms = self._products(products, needed=True)
        parts = list(dict.fromkeys(name for own in terms.values() for name in own))
        if predictor not in parts:
            raise OptionError(f"predictor must be in a product term, as {listing(parts)} are, not {predictor!r}.")

        def wanted(block: TableBlock, effects: Effects) -> Iterator[tuple[str, str, str]]:
            return ((name, predictor, "direct") for name in effects.ancestors if effects.is_moderated(name, predictor))

        rows, definitions = self._trace(wanted, terms, at, lambda own: own.moderators([predictor], False), deviations)
        if not rows:
            raise ModelError(f"The products with '{predictor}' are fixed at zero, so its slope is constant.")
        return self._estimated(rows, definitions, "raw", level, kind).drop(columns="effect")

    def _products(self, declared: object, needed: bool) -> Products:
        declared = {} if declared is None else declared
        if not isinstance(declared, Mapping) or not all(isinstance(term, str) for term in declared.values()):
            raise OptionError(f"products must be a dict such as {{'xw': 'x:w'}}, not {declared!r}.")
        terms = product_terms(self._valid_solution("effects"), declared)
        if needed:
            check_products(self._solution, terms)
        return terms

    def _variables(self, argument: str, given: Names, terms: Products) -> list[str]:
        parts = [name for own in terms.values() for name in own]
        known = [name for name in dict.fromkeys([*variable_names(self._solution), *parts]) if name not in terms]
        if given is None:
            roles = self._results.table.roles
            structural = {*parts, *(name for own in roles for name in (*own.latent, *own.predicted, *own.predictors))}
            return [name for name in known if name in structural]
        names = list(dict.fromkeys(map(str, one_or_more(argument, given))))
        if unknown := [name for name in names if name not in known]:
            problem = f"{argument} names {listing(unknown)}, which is no variable of the model."
            raise OptionError(sentences(problem, did_you_mean(unknown[0], known)))
        return names

    def _levels(self, at: object, terms: Products) -> dict[str, list[float]]:
        if not isinstance(at, Mapping | None):
            raise OptionError(f"at must be a dict such as {{'w': [-1, 0, 1]}}, not {at!r}.")
        parts, found = list(dict.fromkeys(name for own in terms.values() for name in own)), {}
        for name, given in (at or {}).items():
            if name not in parts:
                raise OptionError(f"at names {name!r}, but the product terms hold only {listing(parts)}.")
            codes = {label: i + 1 for i, label in enumerate(self._solution.problem.sample.codings.get(name, ()))}
            values = [codes.get(str(value), value) for value in one_or_more("A level in at", given)]
            if not values or not all(isinstance(value, Real) and math.isfinite(value) for value in values):
                raise OptionError(f"The levels of '{name}' must be one or more finite numbers, not {given!r}.")
            found[name] = [float(cast(float, value)) for value in values]
        return found

    def _trace(
        self, wanted: Wanted, terms: Products, at: object, needs: Callable[[Effects], list[str]], deviations: Floats
    ) -> tuple[list[dict[str, Any]], Definitions]:
        """The keys of each effect, with its position among the quantities."""
        table, given = self._results.table, self._levels(at, terms)
        definitions, rows = Definitions(table), []
        for block in table.blocks:
            keys = {"group": block.group} if len(table.groups) > 1 else {}
            keys |= {"level": block.level} if table.has_levels else {}
            levels = dict(given)
            for name in needs(Effects(block, definitions, terms, {}, "")):
                if name not in levels:  # only the first can span a range
                    own = _PROBES if levels and deviations is _RANGE else deviations
                    levels[name] = usual_levels(self._solution, block.number, name, own)
            for values in product(*levels.values()):
                point = dict(zip(levels, values, strict=True))
                where = "".join(f", {name} = {value:g}" for name, value in (keys | point).items())
                effects = Effects(block, definitions, terms, point, where)
                found = list(wanted(block, effects))
                if across := {cause: None for _, cause, _ in found if is_of_other_level(self._solution, block, cause)}:
                    raise NotSupportedError(
                        f"The effect of {listing(across)} runs through both levels of this two-level model, which are "
                        "traced apart. Ask for that of the product's other variable, or define it with ':='."
                    )
                rows += [
                    {"lhs": outcome, "rhs": cause, "effect": kind, **keys}
                    | {f"at_{name}": value for name, value in point.items()}
                    | {"position": effects.position(kind, outcome, cause)}
                    for outcome, cause, kind in found
                ]
        return rows, definitions

    def _estimated(
        self, rows: list[dict[str, Any]], definitions: Definitions, scaling: Scaling, level: float, kind: str | None
    ) -> pd.DataFrame:
        keys, widened = pd.DataFrame(rows), self._solution.with_definitions(definitions.table())
        with noting_warnings() as notes:
            found = estimates(widened, scaling, probability("level", level), interval_kind(kind))
        positions = keys.pop("position").to_numpy()
        return with_notes(keys.assign(**{name: own[positions] for name, own in found._asdict().items()}), notes)

    def _warn_of_unstable_loops(self) -> None:
        for template, implied in zip(self._solution.model.templates, self._solution.implied, strict=True):
            if template.longest_path is None and (radius := np.abs(np.linalg.eigvals(implied.paths[0])).max()) >= 1:
                warn(
                    f"A feedback loop is unstable (its paths have an eigenvalue of size {radius:.3g}), "
                    "so the effects that pass through it never settle at the values given."
                )
