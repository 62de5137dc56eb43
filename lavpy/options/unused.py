"""lavaan's options that lavpy has no use for. Those that change no result are accepted, and the rest refused."""

from collections.abc import Mapping
from typing import Any

from lavpy.errors import NotSupportedError
from lavpy.options.values import spelled_as

# They steer lavaan's optimizer, its messages, or what it computes in advance.
WITHOUT_EFFECT = (
    "verbose", "warn", "debug", "control", "optim_attempts", "optim_dx_tol", "optim_gradient", "optim_init_nelder_mead",
    "optim_parscale", "optim_partrace", "rstarts", "check_gradient", "check_post", "check_start", "check_vcov",
    "check_sigma_pd", "zero_cell_warn", "parallel", "ncpus", "cl", "ceq_simple", "parser", "store_vcov", "baseline",
    "h1", "implied", "loglik",
)  # fmt: skip
# These can change a result, so only the values that describe what lavpy does are accepted.
ONLY_AS: dict[str, tuple[object, ...]] = {
    "optim_method": ("nlminb", "bfgs", "l-bfgs-b", "gn"),
    "optim_force_converged": (False,),
    "do_fit": (True,),
    "ridge": (False,),
    "correlation": (False,),
    "marker_int_zero": (False,),
    "bad_marker_crit": (0,),
    "check_lv_names": (True,),
    "composites": (True,),
    "auto_th": (True,),
    "auto_delta": (True,),
    "observed_information": ("hessian",),
    "sampling_weights_normalization": ("group",),
    "sampling_weights_type": ("design",),
}


def without_unused(given: Mapping[str, Any]) -> dict[str, Any]:
    for name in given.keys() & ONLY_AS.keys():
        words = ["default", *(word for word in ONLY_AS[name] if isinstance(word, str))]
        value = spelled_as(given[name], words) or given[name]
        if not (isinstance(value, str | int | float | None) and value in (None, "default", *ONLY_AS[name])):
            accepted = " or ".join(map(repr, ONLY_AS[name]))
            raise NotSupportedError(
                f"lavaan's option {name}={given[name]!r} would change the results, and is not supported yet. "
                f"Leave it out, or pass {accepted}."
            )
    return {name: value for name, value in given.items() if name not in WITHOUT_EFFECT and name not in ONLY_AS}
