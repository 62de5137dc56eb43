"""The options of SAM → checked settings."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from lavpy.errors import OptionError, did_you_mean, listing, sentences
from lavpy.estimators.sam.settings import SamSettings
from lavpy.model.bounds import BOUNDS
from lavpy.options.option import Values, one_of
from lavpy.options.values import flag, one_or_more, text

SAM_ARGUMENTS = ("mm_list", "mm_args", "struc_args", "local_options")
SAM_ERRORS = ("twostep", "twostep.robust", "local", "local.nt", "naive")
SAM_ERROR_ALIASES = {
    "two.step": "twostep",
    "two.step.robust": "twostep.robust",
    "twostep.huber.white": "twostep.robust",
    "ij": "local",
}


def _blocks(name: str, value: object) -> tuple[tuple[str, ...], ...]:
    """A block is a list of factors, or text such as 'f1 + f2'."""
    blocks = []
    for block in value.values() if isinstance(value, Mapping) else one_or_more(name, value):
        items = (text(f"A factor in {name}", item) for item in one_or_more(name, block))
        blocks.append(tuple(part.strip() for item in items for part in item.split("+")))
    named = [factor for block in blocks for factor in block]
    if not all(blocks) or not all(named):
        raise OptionError(f"{name} has an empty block. It must look like [['f1', 'f2'], ['f3']].")
    if repeated := dict.fromkeys(factor for factor in named if named.count(factor) > 1):
        raise OptionError(f"{name} names {listing(repeated)} more than once. A factor is in one block.")
    return tuple(blocks)


def _not_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be a number from 0 up, not {value!r}.")
    return float(value)


def _settings(**checks: Callable[[str, Any], Any]) -> Values:
    """An option that takes settings, as a dict or, as on the command line, a list such as ['alpha_correction=2']."""

    def check(name: str, value: object) -> dict[str, Any]:
        checked = {}
        for key, item in value.items() if isinstance(value, Mapping) else _from_text(name, value):
            if (setting := str(key).lower().replace(".", "_")) not in checks:
                advice = did_you_mean(setting, checks) or f"It takes {listing(checks)}."
                raise OptionError(sentences(f"{name} has no setting '{key}'.", advice))
            checked[setting] = checks[setting](f"{name}['{key}']", item)
        return checked

    return Values(check, "dict", "list")


def _from_text(name: str, value: object) -> list[tuple[str, object]]:
    pairs = []
    for item in one_or_more(name, value):
        if not isinstance(item, str) or "=" not in item:
            raise OptionError(f"{name} must be a dict, or text such as 'setting=value', not {value!r}.")
        key, word = (side.strip() for side in item.split("=", 1))
        read: object = {"true": True, "false": False}.get(word.lower(), word)
        pairs.append((key, float(word) if word.replace(".", "", 1).isdecimal() else read))
    return pairs


_ESTIMATOR = one_of("ML", later="GLS WLS DWLS ULS MLM MLR MGM IV").check
MM_LIST = Values(_blocks, "list", "list")
MM_ARGS = _settings(bounds=one_of(*BOUNDS, booleans=("none", "wide")).check, estimator=_ESTIMATOR)
STRUC_ARGS = _settings(estimator=_ESTIMATOR)
LOCAL_OPTIONS = _settings(
    m_method=one_of("ML", "GLS", "ULS").check, lambda_correction=flag, alpha_correction=_not_negative
)


def uses_sam(options: Mapping[str, Any]) -> bool:
    return options["sam_method"] is not None or options["estimator"] == "SAM"


def sam_settings(options: Mapping[str, Any]) -> SamSettings | None:
    """The settings of SAM, or None if the options do not ask for it."""
    if not uses_sam(options):
        misplaced = [name for name in SAM_ARGUMENTS if options[name]]
        if options["se"] in SAM_ERRORS:
            misplaced.append(f"se='{options['se']}'")
        if misplaced:
            raise OptionError(f"{misplaced[0]} belongs to SAM. Call lavpy.sam(), or pass sam_method='local'.")
        return None
    method, local = options["sam_method"] or "local", options["local_options"] or {}
    bounds = (options["mm_args"] or {}).get("bounds", SamSettings().bounds)
    return SamSettings(method, options["mm_list"] or (), bounds, **local)
