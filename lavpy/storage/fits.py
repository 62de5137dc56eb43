"""The pickled form of a fit: the call, and the estimate with the names of its parameters.

Fields are stored under their names, so `Request`, `Estimate` and the options can gain fields with defaults
within a format. An array in an `Estimate` runs over the free parameters on every axis, except `Refits.thetas`.
"""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NoReturn

import numpy as np

from lavpy.errors import LavpyError, OptionError, listing
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method, estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.resampling.draws import Refits
from lavpy.estimators.resampling.plans import Plan
from lavpy.model.echelon import pivots_of
from lavpy.model.signs import aligned, alignment
from lavpy.options.declared import OPTIONS
from lavpy.partable.build import TABLE_RULES
from lavpy.partable.table import cell
from lavpy.pipeline.request import Request
from lavpy.storage.formats import checked_format, refuse_unknown
from lavpy.storage.plain import from_plain, to_plain
from lavpy.support.arrays import Floats
from lavpy.version import __version__

FORMAT = 2
REFITTED = (
    "This fit was saved by an earlier lavpy, which built or estimated its model differently. The saved estimates "
    "do not belong to the model as it is now, so it was fitted again from the saved data and options."
)
REALIGNED = (
    "This fit was saved by an earlier lavpy, which let a factor point both ways in its resamples. They are now turned "
    "alike, so its standard errors and intervals differ from those that were shown then."
)
_OUTDATED = (
    "This fit was saved by an earlier lavpy, which built its model differently, and a saved fit does not keep its "
    "penalty function. The values are the saved ones. For the right ones, pass penalty= to update()."
)
_LOST_PENALTY = "a function that could not be pickled"


def to_state(request: Request, problem: Problem, fitted: Estimate) -> dict[str, Any]:
    options = request.options
    if callable(options.get("penalty")):
        options = options | {"penalty": _LOST_PENALTY}
    parts = {"request": vars(request) | {"options": options}, "estimate": asdict(fitted), "names": _names(problem)}
    return {"format": FORMAT, "lavpy": __version__, **to_plain(parts)}


@dataclass(frozen=True)
class StoredFit:
    request: Request
    estimate: Estimate
    names: dict[str, Any] | None  # format 1 has none

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "StoredFit":
        if checked_format(state.get("format"), FORMAT, "fit") > 1:
            state = from_plain(state)
        request, stored = _built(Request, state["request"]), _built(Estimate, state["estimate"])
        refuse_unknown(request.options, OPTIONS)
        if request.options.get("penalty") == _LOST_PENALTY:
            request = replace(request, options=request.options | {"penalty": _lost_penalty})
        if refits := stored.refits:
            stored = replace(stored, refits=_built(Refits, refits | {"plan": _built(Plan, refits["plan"])}))
        return cls(request, stored, state["names"] if state["format"] > 1 else None)

    def estimate_for(self, problem: Problem, method: Method) -> Estimate:
        """The stored estimate, in the order of the parameters as this release builds them."""
        if self.names is None:
            stored = self.estimate if _solves(self.estimate, problem, method) else None
        elif self.names.get("rules") == TABLE_RULES or not _differences(self.names, _names(problem)):
            stored = _reordered(self.estimate, _positions(self.names, _names(problem)))
            # Version 0.2.0, which stored no rules, centred the data under small_sample even if that changed the model.
            if "rules" not in self.names and method.small_sample and not _solves(stored, problem, method):
                stored = None
        else:
            stored = None
        if stored is not None and _has_aligned_refits(stored, problem):
            return stored
        if stored is not None and stored.refits and not method.corrects_by_refits:
            refits = replace(stored.refits, thetas=aligned(problem.model, stored.refits.thetas, stored.refits.origin))
            return replace(stored, refits=refits, caveats=(*stored.caveats, REALIGNED))
        if method.tuning.penalty is _lost_penalty and self.names is not None:
            return Estimate(_by_name(self.estimate, self.names, problem), 0, self.estimate.method, _OUTDATED)
        fresh = estimate(problem, method)
        return replace(fresh, caveats=(*fresh.caveats, REFITTED))

    def news_in(self, opened: Estimate) -> list[str]:
        """What opening the fit has changed, which the user must be told."""
        before, now = ((version.failure, *version.caveats) for version in (self.estimate, opened))
        return [message for message in (REFITTED, REALIGNED, _OUTDATED) if message in now and message not in before]


def _by_name(stored: Estimate, names: dict[str, Any], problem: Problem) -> Floats:
    """Each parameter's saved value, whether it was free or fixed then, or else its start value."""
    values = {
        name: value for joined, value in zip(names["free"], stored.theta, strict=True) for name in joined.split(" = ")
    }
    values |= names["fixed"]
    current = zip(_names(problem)["free"], problem.model.start, strict=True)
    return np.array([values.get(joined.split(" = ")[0], start) for joined, start in current])


def _built(kind: Any, stored: dict[str, Any]) -> Any:
    refuse_unknown(stored, [field.name for field in fields(kind)])
    return kind(**stored)


def _lost_penalty(theta: object) -> NoReturn:
    raise OptionError("A saved fit does not keep its penalty function. To refit, pass penalty= again.")


def _names(problem: Problem) -> dict[str, Any]:
    """Each free parameter's name, made of all the cells that it fills, and what else gives its value a meaning."""
    table = problem.model.table
    free: list[list[str]] = [[] for _ in range(table.n_free)]
    fixed = {}
    for row in table.rows:
        name = " ".join(cell(row.lhs, row.op, row.rhs)).strip() + row.place
        if row.free:
            free[row.free - 1].append(name)
        elif not (row.exo or row.derived) and abs(row.ustart) > 0:
            fixed[name] = float(row.ustart)
    groups = [group.label for group in problem.sample.groups]
    pivots = {"pivots": pivots_of(problem.model)} if problem.model.rotation else {}
    joined = [" = ".join(sorted(names)) for names in free]
    return {"free": joined, "fixed": fixed, "groups": groups, "rules": TABLE_RULES, **pivots}


def _differences(stored: dict[str, Any], current: dict[str, Any]) -> set[str]:
    differing = {*stored["free"]} ^ {*current["free"]}
    differing |= {name for name, _ in stored["fixed"].items() ^ current["fixed"].items()}
    if stored["groups"] != current["groups"] and sorted(stored["groups"]) == sorted(current["groups"]):
        differing.add("the order of the groups")
    return differing


def _positions(stored: dict[str, Any], current: dict[str, Any]) -> list[int]:
    if differing := _differences(stored, current):
        raise LavpyError(
            f"The saved estimates do not match the model as this lavpy builds it: the two differ in "
            f"{listing(sorted(differing))}. Open the fit with the lavpy that saved it, or fit the model again."
        )
    position = {name: number for number, name in enumerate(stored["free"])}
    return [position[name] for name in current["free"]]


def _reordered(record: Any, order: list[int]) -> Any:
    changes = {}
    for name, value in ((field.name, getattr(record, field.name)) for field in fields(record)):
        if isinstance(value, Refits):
            changes[name] = _reordered(value, order)
        elif isinstance(value, np.ndarray):
            for axis in [1] if name == "thetas" else range(value.ndim):
                value = value.take(np.array(order, dtype=np.intp), axis)
            changes[name] = value
    return replace(record, **changes)


def _has_aligned_refits(stored: Estimate, problem: Problem) -> bool:
    """Version 0.2.0 and earlier turned a factor by its first loading alone, and so could mix both directions."""
    refits = stored.refits
    return refits is None or bool((alignment(problem.model, refits.successes, refits.origin) > 0).all())


def _solves(stored: Estimate, problem: Problem, method: Method) -> bool:
    """Whether stored estimates belong to this model: the estimator, started from them, returns to them."""
    if len(stored.theta) != problem.model.table.n_free:
        return False
    if not stored.converged or not len(stored.theta):
        return True
    theta = stored.refits.origin if stored.refits else stored.theta
    if method.correction is None or method.corrects_by_refits:
        top = problem.climb(problem.surface, theta[None]).theta[0]
        here, there = (problem.surface.at(point[None]).log_likelihood[0] for point in (theta, top))
        # An unidentified model has a ridge of equally good values.
        return _are_close(theta, top, problem) or bool(abs(there - here) <= 1e-10 * abs(there))
    if callable(method.tuning.penalty):  # it may be lost, or have changed
        return True
    again = estimate(problem, replace(method, se="none"))
    if not _are_close(theta, again.theta, problem):  # the stored value may correct another local optimum
        nearest = Estimate(problem.climb(problem.surface, theta[None]).theta[0], 0, stored.method)
        again = method.correction.apply(problem, nearest, method.tuning)
    return _are_close(theta, again.theta, problem)


def _are_close(theta: Floats, other: Floats, problem: Problem) -> bool:
    return bool((np.abs(theta - other) <= 1e-4 * (problem.model.units + np.abs(theta))).all())
