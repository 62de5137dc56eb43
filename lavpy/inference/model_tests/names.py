"""The names of the model tests that are shown beside a fit's own."""

import re
from typing import NamedTuple

SMALL_SAMPLE = "small.sample"
RESIDUAL_TESTS = ("browne.residual.nt", "browne.residual.nt.model", "browne.residual.adf")
YUAN_BENTLER = ("yuan.bentler.mplus", "yuan.bentler")
SWAIN = "swain"
# Examples of the names that `eigenvalue_test_name` reads.
EIGENVALUE_TESTS = ("sb_rls", "ss_rls", "sf_rls", "peba2_rls", "peba4_rls", "peba4_ug_ml", "pols2_rls", "pall_rls")

_NAME = re.compile(r"(fmg|sb(?=_)|ss(?=_)|sf(?=_)|std(?=_)|all|pall|peba|pols)(\d+(?:\.\d+)?)?(_ug)?(?:_(ml|rls))?")


class EigenvalueTestName(NamedTuple):
    method: str
    number: float  # of blocks for "peba"; what the slope is divided by for "pols"
    is_unbiased: bool  # whether Γ is the unbiased estimate
    statistic: str  # "ml" or "rls"


def eigenvalue_test_name(name: str) -> EigenvalueTestName | None:
    """lavaan's names: a method, then "_ug" for the unbiased Γ, then the statistic, by default the likelihood ratio."""
    if not (match := _NAME.fullmatch(name)):
        return None
    method, number, unbiased, statistic = match.groups()
    if number and not (method in ("peba", "pols") and float(number) > 0 and (method == "pols" or number.isdigit())):
        return None
    if method == "fmg":
        return EigenvalueTestName("peba", 4, bool(unbiased), statistic or "rls")
    return EigenvalueTestName(method, float(number or 2), bool(unbiased), statistic or "ml")
