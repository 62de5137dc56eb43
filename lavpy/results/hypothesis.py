"""`Test`: the result of a chi-square test."""

from dataclasses import dataclass

import pandas as pd

from lavpy.inference.results import ChiSquare


@dataclass(frozen=True)
class Test:
    """A chi-square test.

    Attributes
    ----------
    stat : float
        The test statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        The probability of a larger statistic if the hypothesis holds.
    each : DataFrame or None
        The single tests that a score test is made of.
    """

    stat: float
    df: float
    pvalue: float
    each: pd.DataFrame | None = None

    __test__ = False  # not for pytest to collect

    def __repr__(self) -> str:
        joint = f"chi-square = {self.stat:.3f}, df = {self.df:g}, p = {self.pvalue:.3f}"
        return joint if self.each is None else f"{joint}\n\n{self.each.round(3).to_string()}"


def as_test(test: ChiSquare, each: dict[str, ChiSquare] | None = None) -> Test:
    rows = [(name, single.stat, int(single.df), single.pvalue) for name, single in (each or {}).items()]
    table = None if each is None else pd.DataFrame(rows, columns=["released", "stat", "df", "pvalue"])
    return Test(test.stat, int(test.df) if float(test.df).is_integer() else test.df, test.pvalue, table)
