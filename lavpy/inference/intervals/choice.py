"""Estimates with the kind of interval that their fit asks for."""

from lavpy.errors import OptionError
from lavpy.inference.intervals.bootstrap import with_bootstrap_limits
from lavpy.inference.intervals.profile import with_profile_limits
from lavpy.inference.intervals.wald import wald_estimates
from lavpy.inference.quantities import estimated_values, standard_errors
from lavpy.inference.results import Estimates
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling


def estimates(
    solution: Solution, scaling: Scaling = "raw", level: float = 0.95, boot_ci_type: str | None = None
) -> Estimates:
    wald = wald_estimates(estimated_values(solution, scaling), standard_errors(solution, scaling), level)
    if solution.method.intervals != "wald" and boot_ci_type is None:
        is_rotated = scaling == "raw" and solution.model.rotation is not None
        return with_profile_limits(solution, wald, "rotated" if is_rotated else scaling, level)
    if solution.method.se == "bootstrap":
        return with_bootstrap_limits(solution, wald, scaling, level, boot_ci_type)
    if boot_ci_type is not None:
        raise OptionError(f"boot_ci_type='{boot_ci_type}' needs a fit with se='bootstrap'.")
    return wald
