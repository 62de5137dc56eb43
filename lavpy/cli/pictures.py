"""The figures that a command saves. They are drawn last, so that one which fails costs no other result."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from lavpy.errors import OptionError, warn
from lavpy.report.places import places_of
from lavpy.results.base_fit import results_of
from lavpy.results.exploration import Exploration
from lavpy.results.fit import Fit
from lavpy.support.extras import require
from lavpy.support.paths import user_path

_ENDINGS = {"group": "-", "level": "-level"}  # as in diagram-2-level1.pdf


class Picture(NamedTuple):
    what: str
    file: str
    draw: Callable[[], Any]
    ending: str = ""  # of the file's name, where one flag gives several files

    def save(self) -> None:
        figure, path = self.draw(), user_path(self.file)
        try:
            path = path.with_stem(path.stem + self.ending)
            figure.savefig(path, dpi=200)
        except (OSError, RuntimeError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise OptionError(f"The {self.what} cannot be saved as '{path}': {cause}") from None
        finally:
            require("matplotlib.pyplot", "plot", "Plotting").close(figure)


def diagrams(fit: Fit, file: str | None, standardized: bool) -> Iterator[Picture]:
    """A diagram for each group and level."""
    if file is None:
        return
    if not fit.converged:
        warn("No diagram was saved, because the fit did not converge.")
        return
    results = results_of(fit)
    for block in results.table.blocks:
        label = results.group_labels[block.group - 1]
        draw = partial(fit.plot, standardized=standardized, group=label or None, level=block.level)
        ending = "".join(f"{_ENDINGS[place.key]}{place.number}" for place in places_of(results, block))
        yield Picture("diagram", file, draw, ending)


def exploratory_plots(
    exploration: Exploration, files: Mapping[str, str], shown: Mapping[str, Any]
) -> Iterator[Picture]:
    if "scree" in files:
        yield Picture("scree plot", files["scree"], exploration.plot_scree)
    for nfactors, fit in exploration.items() if "plot" in files else ():
        if fit.converged:
            draw = partial(exploration.plot_loadings, nfactors, **shown)
            yield Picture("plot", files["plot"], draw, f"-{nfactors}" if len(exploration) > 1 else "")
        else:
            warn(f"No plot was saved of the {nfactors}-factor solution, because it did not converge.")
