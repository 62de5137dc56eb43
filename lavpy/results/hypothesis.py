"""`Test`: the result of a chi-square test."""

from dataclasses import dataclass

import pandas as pd

from lavpy.inference.results import ChiSquare, PooledTest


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
    df2 : float or None
        If the test is pooled over imputations, `stat / df` is an F statistic with `df` and `df2` degrees of freedom.
    """

    stat: float
    df: float
    pvalue: float
    each: pd.DataFrame | None = None
    df2: float | None = None

    __test__ = False  # not for pytest to collect

    def __repr__(self) -> str:
        joint = f"chi-square = {self.stat:.3f}, df = {self.df:g}, p = {self.pvalue:.3f}"
        if self.df2 is not None and self.df:
            joint += f" (from F = {self.stat / self.df:.3f} with df2 = {self.df2:.1f})"
        return joint if self.each is None else f"{joint}\n\n{self.each.round(3).to_string()}"


def as_test(test: ChiSquare, each: dict[str, ChiSquare] | None = None) -> Test:
    rows = [(name, single.stat, int(single.df), single.pvalue) for name, single in (each or {}).items()]
    table = None if each is None else pd.DataFrame(rows, columns=["released", "stat", "df", "pvalue"])
    df2 = test.df2 if isinstance(test, PooledTest) else None
    return Test(test.stat, int(test.df) if float(test.df).is_integer() else test.df, test.pvalue, table, df2)
