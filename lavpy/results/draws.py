"""Tables from many draws of the parameters: the refits of resampling, and Monte Carlo intervals."""

import pandas as pd

from lavpy.errors import ModelError, OptionError
from lavpy.inference.intervals.monte_carlo import monte_carlo_limits
from lavpy.inference.quantities import estimated_values
from lavpy.inference.rotated import reported_parameters
from lavpy.inference.single_results import SingleResults
from lavpy.model.reporting import Scaling
from lavpy.options.values import flag, probability, whole_number
from lavpy.results.estimates import parameter_names
from lavpy.results.solved import valid_solution, warn_if_uncalibrated


def refit_table(results: SingleResults) -> pd.DataFrame:
    refits = results.solution.estimate.refits
    if refits is None:
        raise OptionError("This fit has no refits. They come with the bootstrap or jackknife as estimator or se.")
    thetas = reported_parameters(results.solution.model, refits.thetas)
    return pd.DataFrame(thetas, columns=parameter_names(results), copy=True)


def monte_carlo_table(
    results: SingleResults, level: float, draws: int, seed: int | None, standardized: bool
) -> pd.DataFrame:
    solution, table = valid_solution(results, "intervals"), results.solution.model.table
    if not table.definitions:
        raise ModelError("The model defines no parameter. Add one, as in 'indirect := a*b'.")
    warn_if_uncalibrated(
        results.solution, "Monte Carlo intervals", "Those of parameter_estimates() are, and allow for skewness."
    )
    scaling: Scaling = "std.all" if flag("standardized", standardized) else "raw"
    seed = None if seed is None else whole_number("seed", seed, 0)
    lower, upper = monte_carlo_limits(
        solution, scaling, probability("level", level), whole_number("draws", draws, 2), seed
    )
    columns = {"est": estimated_values(solution, scaling)[len(table.rows) :], "ci_lower": lower, "ci_upper": upper}
    return pd.DataFrame(columns, [str(definition.lhs) for definition in table.definitions])
