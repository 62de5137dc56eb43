"""The values of `test=`: at most one test that replaces or scales the standard one, and any that stand beside it."""

from collections.abc import Iterator

from lavpy.errors import OptionError, listing
from lavpy.inference.model_tests.names import (
    EIGENVALUE_TESTS,
    RESIDUAL_TESTS,
    SMALL_SAMPLE,
    SWAIN,
    YUAN_BENTLER,
    eigenvalue_test_name,
)
from lavpy.options.option import Values, one_of
from lavpy.options.values import one_or_more, spelled_as, text

MAIN_TESTS = (
    "standard",
    "none",
    "satorra.bentler",
    "scaled.shifted",
    "mean.var.adjusted",
    *YUAN_BENTLER,
    "bollen.stine",
)
_OTHER_SPELLINGS = {
    "standard": "chisq chi chi.square",
    "satorra.bentler": "sb satorra m m.adjusted mean.adjusted",
    "scaled.shifted": "scale.shift mplus6",
    "mean.var.adjusted": "mv mv.adjusted satterthwaite second.order",
    "yuan.bentler": "yb yuan",
    "bollen.stine": "boot bootstrap",
    "browne.residual.nt": "browne.residuals.nt browne.nt.residual browne.nt.residuals",
    "browne.residual.nt.model": "rls ntrls nt.rls browne.rls browne.residuals.nt.model",
    "browne.residual.adf": "browne residual residuals residual.based browne.residual browne.residuals "
    "browne.residuals.adf",
}
_NOT_SUPPORTED = {
    "yuan.chan": "yc yuanchan",
    "mean.var.adjusted.corrected": "mvc mv.adjusted.corrected hayakawa",
    "scaled.shifted.corrected": "ssc",
    "browne.residual.adf.model": "browne.residuals.adf.model browne.residual.model.adf browne.residuals.model.adf",
}
_ALIASES = {other: name for name, others in (_OTHER_SPELLINGS | _NOT_SUPPORTED).items() for other in others.split()}
_LATER = " ".join(_NOT_SUPPORTED)
_NAMED = one_of(
    *MAIN_TESTS,
    SMALL_SAMPLE,
    SWAIN,
    *RESIDUAL_TESTS,
    *EIGENVALUE_TESTS,
    aliases=_ALIASES,
    later=_LATER,
)


class EigenvalueTests:
    """The unlimited set of the eigenvalue tests' names. Iterating over it gives one example, for the manual."""

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and eigenvalue_test_name(name) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(["peba4_rls"])

    def __len__(self) -> int:
        return 1


def names_standard_test(name: object) -> bool:
    return spelled_as(text("name", name), MAIN_TESTS, _ALIASES) == "standard"


def _check(option: str, value: object) -> tuple[str, ...]:
    names = tuple(
        dict.fromkeys(
            name.lower() if isinstance(name, str) and name.lower() in EigenvalueTests() else _NAMED.check(option, name)
            for name in one_or_more(option, value)
        )
    )
    if "none" in names and len(names) > 1:
        raise OptionError("test cannot hold 'none' together with other tests.")
    if len(main := [name for name in names if name in MAIN_TESTS[1:]]) > 1:
        raise OptionError(f"test can hold only one of {listing(main)}. Ask for the other with fit.test().")
    return names


TESTS = Values(_check, "str or list", "list", _NAMED.choices)
