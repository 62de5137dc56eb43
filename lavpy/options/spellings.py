"""lavaan's other ways to choose the information matrix."""

from collections.abc import Mapping
from typing import Any

from lavpy.errors import NotSupportedError, OptionError
from lavpy.options.values import choice, spelled_as

INFORMATION = ("expected", "observed", "first.order")


def with_plain_information(given: Mapping[str, Any]) -> dict[str, Any]:
    """`information` may be a pair, for the errors and for the test, and `se` may name it for the standard errors."""
    plain = dict(given)
    if isinstance(pair := plain.get("information"), list | tuple) and pair:
        plain["information"], *further = dict.fromkeys(choice("information", kind, INFORMATION) for kind in pair)
        if further:
            raise NotSupportedError(
                "One information matrix for the standard errors and another for the test is not supported yet. "
                "Give information one value."
            )
    if kind := spelled_as(plain.get("se"), INFORMATION):
        if (other := spelled_as(plain.get("information"), INFORMATION)) not in (None, kind):
            raise OptionError(f"se='{kind}' stands for information='{kind}', so information cannot be '{other}'.")
        plain["se"] = "standard"
        if plain.get("information") in (None, "default"):
            plain["information"] = kind
    return plain
