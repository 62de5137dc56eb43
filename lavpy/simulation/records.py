"""The units of a study's work, and the layout of its results."""

from typing import NamedTuple

from lavpy.arrays import Floats

# The leading columns of a replication's record. Estimates and then standard errors follow.
STATUS = ("converged", "positive_definite", "failed_refits", "seconds")


class Cell(NamedTuple):
    population: str
    distribution: str
    n: int


class Task(NamedTuple):
    cell: Cell
    first: int
    size: int


Records = dict[str, Floats]  # for each estimator, (replications, status and estimates and standard errors)
