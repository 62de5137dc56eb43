"""`Drawable`: the path diagram of any results."""

from typing import TYPE_CHECKING, Any

from lavpy.data.design import label_text
from lavpy.errors import OptionError, listing, warn
from lavpy.inference.results import Results
from lavpy.options.values import flag
from lavpy.report.diagram.dot import dot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawable:
    """A base of `Fit`."""

    _results: Results

    def plot(
        self, *, standardized: bool = False, group: object = None, variances: bool = True, intercepts: bool = False
    ) -> "Figure":
        """The path diagram (extra `plot`).

        Parameters
        ----------
        standardized : bool
            Show standardized estimates instead of raw ones.
        group : optional
            With several groups, the label of the one to draw.
        variances, intercepts : bool
            Whether to show these.
        """
        from lavpy.report.diagram.drawing import draw_diagram  # its geometry is slow to import

        return draw_diagram(self._results, **self._diagram_options(standardized, group, variances, intercepts))

    def to_dot(
        self, *, standardized: bool = False, group: object = None, variances: bool = True, intercepts: bool = False
    ) -> str:
        """The path diagram as text in Graphviz's DOT language.

        Parameters
        ----------
        standardized, group, variances, intercepts
            As for `plot`.
        """
        return dot_text(self._results, **self._diagram_options(standardized, group, variances, intercepts))

    def _diagram_options(self, standardized: bool, group: object, variances: bool, intercepts: bool) -> dict[str, Any]:
        labels = list(self._results.group_labels)
        label = labels[0] if group is None and len(labels) == 1 else label_text(group)
        if label not in labels:
            raise OptionError(
                f"group must be one of {listing(labels)}." if labels != [""] else "This fit has no groups."
            )
        if not self._results.converged:
            warn("This fit did not converge, so the numbers in its diagram are not estimates.")
        flags = {"standardized": standardized, "variances": variances, "intercepts": intercepts}
        return {"group": labels.index(label), **{name: flag(name, value) for name, value in flags.items()}}
