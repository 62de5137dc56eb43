"""The options `rotation` and `rotation_args` → checked settings."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lavpy.errors import NotSupportedError, OptionError, did_you_mean, listing, sentences
from lavpy.options.option import Values, one_of
from lavpy.options.values import choice, flag, one_or_more, whole_number
from lavpy.rotation.settings import METHODS, ORTHOMAX, TARGETS, Settings, Target

_METHOD = one_of(
    *METHODS,
    aliases={
        **{name.replace("-", mark): name for name in METHODS if "-" in name for mark in "._"},
        **{f"bi{mark}{name}": f"bi{name}" for name in ("geomin", "quartimin") for mark in "-._"},
        **dict.fromkeys(("crawfer", "crawford.ferguson", "crawford-ferguson", "crawfordferguson"), "cf"),
        **{"pst": "target", "target_strict": "target.strict", "target-strict": "target.strict"},
    },
    later="entropy mccammon infomax tandem1 tandem2 oblimax bentler simplimax",
)


def _number(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise OptionError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}.")
    return float(value)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "orthogonal": flag,
    "row_weights": one_of("default", "none", "kaiser", later="cureton-mulaik cureton.mulaik cm").check,
    "std_ov": flag,
    "geomin_epsilon": partial(_number, least=1e-8, most=1),
    "orthomax_gamma": partial(_number, least=0, most=1000),
    "cf_gamma": partial(_number, least=0, most=1),
    "oblimin_gamma": partial(_number, least=-1000, most=1000),
    "promax_kappa": partial(_number, least=1, most=20),
    "target": lambda name, value: value,
    "target_mask": lambda name, value: value,
    "rstarts": partial(whole_number, least=0, most=100_000),
    "max_iter": partial(whole_number, least=1),
    "reflect": flag,
    "order_lv_by": partial(choice, choices=("index", "sumofsquares", "none")),
}
_BELONGS_TO = {
    "geomin_epsilon": ("geomin", "bigeomin"),
    "orthomax_gamma": ("orthomax",),
    "cf_gamma": ("cf",),
    "oblimin_gamma": ("oblimin",),
    "promax_kappa": ("promax",),
    "target": TARGETS,
    "target_mask": ("target",),
}
_OF_THE_ALGORITHM = ("algorithm", "gpa_tol", "tol", "jac_init_rot", "warn", "verbose")


def _arguments(name: str, value: object) -> dict[str, Any]:
    pairs = value.items() if isinstance(value, Mapping) else (_from_text(name, v) for v in one_or_more(name, value))
    checked = {}
    for key, given in ((str(key).replace(".", "_"), given) for key, given in pairs):
        if key in _OF_THE_ALGORITHM:
            raise OptionError(f"{name} needs no '{key}': lavpy solves every rotation to rounding error. Leave it out.")
        if key.startswith("mg_agreement"):
            raise NotSupportedError(f"The rotation's setting '{key}' is not supported yet.")
        if key not in _CHECKS:
            choices = did_you_mean(key, _CHECKS) or f"Its settings are {listing(_CHECKS, 20)}."
            raise OptionError(sentences(f"The rotation has no setting '{key}'.", choices))
        checked[key] = _CHECKS[key](key, given)
    return checked


def _from_text(name: str, text: object) -> tuple[str, object]:
    """A setting's name and value, from text as on the command line: "rstarts=100"."""
    if not isinstance(text, str) or "=" not in text:
        raise OptionError(f"{name} must be a dict such as {{'orthogonal': True}}, or text such as 'orthogonal=true'.")
    key, _, value = (part.strip() for part in text.partition("="))
    with suppress(ValueError):
        return key, json.loads(value.lower())
    return key, value


def _rotation(name: str, value: object) -> object:
    """The checked method. As in lavaan, a dict may hold it together with its settings."""
    if not isinstance(value, Mapping):
        return _METHOD.check(name, value)
    settings = _arguments(name, {key: given for key, given in value.items() if key != name})
    return {name: _METHOD.check(name, value.get(name, "geomin")), **settings}


ROTATION = _METHOD._replace(check=_rotation, type_name="str or dict")
ROTATION_ARGUMENTS = Values(_arguments, "dict", "list")


def rotation_settings(options: Mapping[str, Any]) -> Settings:
    method, given = options["rotation"] or "geomin", dict(options["rotation_args"] or {})
    if isinstance(method, dict):
        if twice := given.keys() & method.keys():
            raise OptionError(f"{listing(sorted(twice))} is given both in rotation and in rotation_args.")
        given |= method
        method = given.pop("rotation")
    for key in given:
        if method not in _BELONGS_TO.get(key, METHODS):
            raise OptionError(f"{key} belongs to rotation={listing(_BELONGS_TO[key])}, not to rotation='{method}'.")
    forced = {**dict.fromkeys((*ORTHOMAX, "none"), True), "promax": False}.get(method)
    if forced is not None and given.setdefault("orthogonal", forced) != forced:
        kind, other = ("orthogonal", "cf-varimax") if forced else ("oblique", "varimax")
        raise OptionError(f"rotation='{method}' is always {kind}. Leave out 'orthogonal', or use '{other}'.")
    if given.get("row_weights", "default") == "default":
        given["row_weights"] = "kaiser" if method in ("varimax", "promax") else "none"
    targets = _targets(method, given.pop("target", None), given.pop("target_mask", None)) if method in TARGETS else {}
    return Settings(method, seed=options["seed"] or 0, targets=targets, **given)


def _targets(method: str, values: object, masks: object) -> dict[str | int | None, Target]:
    if values is None:
        raise OptionError(f"rotation='{method}' needs rotation_args={{'target': matrix}}, with a row for each item.")
    targets = _matrices("target", values)
    by_key = {} if masks is None else _matrices("target_mask", masks)
    if by_key and by_key.keys() != targets.keys():
        raise OptionError("target and target_mask must be given for the same blocks or groups.")
    for key, target in targets.items():
        # As in lavaan, without a mask only the zeros count, unless the target is strict.
        counts = _mask_for(target, by_key[key]) if by_key else (target.values == 0) | (method == "target.strict")
        targets[key] = Target(np.where(counts, target.values, np.nan), target.items, target.factors)
    return targets


def _mask_for(target: Target, mask: Target) -> Any:
    differently_named = (mask.items or target.items, mask.factors or target.factors) != (target.items, target.factors)
    if mask.values.shape != target.values.shape or differently_named or not np.isin(mask.values, (0, 1)).all():
        raise OptionError("target_mask must have the target's rows and columns, with 1 where it counts and else 0.")
    return mask.values == 1


def _matrices(name: str, value: Any) -> dict[str | int | None, Target]:
    """The matrices by key: None for a single one, the block's name in a dict, or the group's number in a list."""
    try:
        if isinstance(value, Mapping):
            return {str(key): _matrix(matrix) for key, matrix in value.items()}
        if isinstance(value, list | tuple) and value and np.ndim(value[0]) == 2:
            return {number: _matrix(matrix) for number, matrix in enumerate(value, start=1)}
        return {None: _matrix(value)}
    except (TypeError, ValueError):
        raise OptionError(
            f"{name} must be a matrix of numbers, a dict with one for each efa() block, or a list by group."
        ) from None


def _matrix(value: Any) -> Target:
    values = value.to_numpy(float, na_value=np.nan) if isinstance(value, pd.DataFrame) else np.array(value, dtype=float)
    if values.ndim != 2 or np.isinf(values).any():
        raise ValueError
    if not isinstance(value, pd.DataFrame):
        return Target(values)
    items, factors = (tuple(axis) if all(isinstance(name, str) for name in axis) else None for axis in value.axes)
    return Target(values, items, factors)
