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
    """A dict or, as on the command line, a list such as ['alpha_correction=2']."""

    def check(name: str, value: object) -> dict[str, Any]:
        found = {}
        for key, item in value.items() if isinstance(value, Mapping) else _from_text(name, value):
            if (own := str(key).lower().replace(".", "_")) not in checks:
                advice = did_you_mean(own, checks) or f"It takes {listing(checks)}."
                raise OptionError(sentences(f"{name} has no setting '{key}'.", advice))
            found[own] = checks[own](f"{name}['{key}']", item)
        return found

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
    """None unless the options ask for SAM."""
    if not uses_sam(options):
        own = [name for name in SAM_ARGUMENTS if options[name]]
        if own := own + [f"se='{options['se']}'"] * (options["se"] in SAM_ERRORS):
            raise OptionError(f"{own[0]} belongs to SAM. Call lavpy.sam(), or pass sam_method='local'.")
        return None
    method, local = options["sam_method"] or "local", options["local_options"] or {}
    if method == "global" and (local or options["se"] in ("local", "local.nt")):
        rival = "local_options" if local else f"se='{options['se']}'"
        raise OptionError(f"{rival} cannot be combined with sam_method='global'.")
    if options["mimic"] != "lavaan":
        raise OptionError(f"mimic='{options['mimic']}' cannot be combined with SAM, which that program lacks.")
    bounds = (options["mm_args"] or {}).get("bounds", SamSettings().bounds)
    return SamSettings(method, options["mm_list"] or (), bounds, **local)


def sam_errors(options: Mapping[str, Any], se: str) -> str:
    """What the kind of standard errors that another fit would have stands for in SAM."""
    given = options["se"]
    if se in ("robust.sem", "robust.huber.white"):
        se = "twostep.robust"
    elif se == "standard" and given is None:
        se = "twostep"
    for name in (name for name in ("cluster", "sampling_weights") if options[name] is not None):
        if se in ("standard", "naive", "local.nt"):
            raise OptionError(f"se='{se}' cannot be combined with {name} under SAM. Use 'twostep.robust'.")
        se = "twostep.robust" if se == "twostep" else se
    if options["sample_cov"] is not None and se in ("twostep.robust", "local"):
        asked = f"se='{given}'" if given else "SAM with robust standard errors"
        raise OptionError(f"{asked} cannot be combined with sample_cov. It needs the individual cases.")
    if options["missing"].startswith("fiml") and se == "local.nt":
        raise OptionError(f"se='local.nt' cannot be combined with missing='{options['missing']}'. Use 'local'.")
    return se


def check_latent_products(options: Mapping[str, Any]) -> None:
    for clashes, rival, reason in (
        (options["sam_method"] == "global", "sam_method='global'", "Use 'local'."),
        (options["sample_cov"] is not None, "sample_cov", "They need the individual cases."),
        (options["meanstructure"] is False, "meanstructure=False", "They have means."),
        (options["se"] in ("standard", "local.nt"), f"se='{options['se']}'", "They are not normal."),
    ):
        if clashes:
            raise OptionError(f"Latent products cannot be combined with {rival}. {reason}")
