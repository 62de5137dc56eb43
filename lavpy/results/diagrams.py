"""`Drawable`: the path diagram of any results."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from lavpy.errors import warn
from lavpy.inference.results import Results
from lavpy.report.diagram.choices import Choices
from lavpy.report.diagram.dot import dot_text
from lavpy.results.diagram_choices import check_choices
from lavpy.support.keywords import ChecksKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawable(ChecksKeywords):
    """A base of `Fit`."""

    _results: Results

    def plot(
        self,
        *,
        standardized: bool | str = False,
        group: object = None,
        level: int | str | None = None,
        variances: bool = True,
        intercepts: bool = False,
        covariances: bool = True,
        structural: bool = False,
        omit: str | Iterable[str] | None = None,
        show: str | Iterable[str] | None = "est",
        stars: bool = False,
        digits: int = 2,
        labels: Mapping[str, str] | None = None,
        layout: Iterable[Iterable[str | None]] | None = None,
        direction: str | None = None,
    ) -> "Figure":
        """The path diagram (extra `plot`).

        Parameters
        ----------
        standardized : bool or {"std.all", "std.lv", "std.nox"}
            Show standardized estimates instead of raw ones. True is "std.all".
        group : optional
            With several groups, the label of the one to draw.
        level : {1, 2}, optional
            In a two-level model, the level to draw.
        variances, intercepts, covariances : bool
            Whether to show these.
        structural : bool
            Leave out the observed indicators, except those in a regression.
        omit : str or list, optional
            Variables to leave out with their arrows, such as control variables.
        show : str or list
            What the arrows carry: any of "est", "se", "ci" (95%), "pvalue" and "label" (from the model text),
            or "none".
        stars : bool
            Mark p-values below 0.05, 0.01 and 0.001 with one, two and three stars.
        digits : int
            The number of decimals.
        labels : dict, optional
            The text to show for a variable, by its name.
        layout : list of lists, optional
            The variables' names in the rows of a grid, with "" or None for an empty cell. Observed indicators that
            it lacks go next to their factor.
        direction : {"down", "right", "up", "left"}, optional
            Which way an automatic layout runs: from causes to effects, or from the first wave to the last.
        """
        choices = self._diagram_choices(locals())
        from lavpy.report.diagram.drawing import draw_diagram  # its geometry is slow to import

        return draw_diagram(self._results, choices)

    def to_dot(
        self,
        *,
        standardized: bool | str = False,
        group: object = None,
        level: int | str | None = None,
        variances: bool = True,
        intercepts: bool = False,
        covariances: bool = True,
        structural: bool = False,
        omit: str | Iterable[str] | None = None,
        show: str | Iterable[str] | None = "est",
        stars: bool = False,
        digits: int = 2,
        labels: Mapping[str, str] | None = None,
        layout: Iterable[Iterable[str | None]] | None = None,
        direction: str | None = None,
    ) -> str:
        """The path diagram as text in Graphviz's DOT language.

        Parameters
        ----------
        standardized, group, level, variances, intercepts, covariances, structural, omit, show, stars, digits, labels
            As for `plot`.
        layout : list of lists, optional
            As for `plot`. The variables are pinned to their places, for Graphviz's engine neato.
        direction : {"down", "right", "up", "left"}, optional
            Which way Graphviz's own layout runs.
        """
        return dot_text(self._results, self._diagram_choices(locals()))

    def _diagram_choices(self, arguments: Mapping[str, object]) -> Choices:
        choices = check_choices(self._results, arguments)
        if not self._results.converged:
            warn("This fit did not converge, so the numbers in its diagram are not estimates.")
        return choices
