"""The options → a `Method`, with the defaults that depend on other options filled in as lavaan chooses them.

Each decision is a table of conditions and outcomes, in which the first line that applies wins.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from lavpy.errors import OptionError
from lavpy.estimators.corrections.correction import Correction, Tuning
from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.discrepancies import DISCREPANCIES, ML, NORMAL_DWLS, Discrepancy
from lavpy.estimators.method import Method
from lavpy.inference.model_tests.names import SMALL_SAMPLE
from lavpy.kinds.group import Group
from lavpy.options.declared import FitOptions
from lavpy.options.sam import sam_settings, uses_sam
from lavpy.options.shorthands import CORRECTED_TESTS, SHORTHANDS
from lavpy.options.tests import MAIN_TESTS
from lavpy.refusals import can_combine

_SANDWICH = "robust.huber.white"


@dataclass(frozen=True)
class _Call:
    """The facts about a call on which the decisions depend."""

    options: FitOptions
    shorthand: Mapping[str, str]  # the options that an estimator such as MLR stands for
    discrepancy: Discrepancy
    correction: Correction | None
    kind: type[Group]

    @property
    def is_ml(self) -> bool:
        return self.discrepancy.is_likelihood

    @property
    def is_complex_sample(self) -> bool:
        """Whether a likelihood of one level must allow for clusters or weights."""
        has_design = self.options["cluster"] is not None or self.options["sampling_weights"] is not None
        return self.is_ml and has_design and not self.kind.models_clusters

    @property
    def is_casewise(self) -> bool:
        """Whether robust inference must use the cases' scores, because the sample moments do not suffice."""
        is_corrected = self.correction is not None and not uses_sam(self.options)
        is_fiml = self.options["missing"].startswith("fiml")
        return self.is_ml and (self.is_complex_sample or self.kind.models_clusters or is_fiml or is_corrected)

    @property
    def asked_tests(self) -> tuple[str, ...]:
        return tuple(self.options["test"] or ((SMALL_SAMPLE,) if self.options["small_sample"] else ()))


def choose_method(options: FitOptions, kind: type[Group], seed: int = 0) -> Method:
    """`seed` is used if the options give none."""
    estimator = _estimator(options, kind)
    shorthand, discrepancy = SHORTHANDS.get(estimator, {}), _discrepancy(estimator)
    call = _Call(options, shorthand, discrepancy, _correction(options, discrepancy), kind)
    se, test = _errors(call), _test(call)
    sam, small_sample = sam_settings(options), options["small_sample"]
    has_normal_weights = discrepancy.name == "DWLS" and _uncorrected_errors(call) == "robust.sem.nt"
    return Method(
        discrepancy=NORMAL_DWLS if has_normal_weights else discrepancy,
        correction=call.correction,
        se=se if sam is None else _sam_errors(call, se),
        information=_information(call, se, test),
        test=test if sam is None or call.asked_tests else "twostep",
        wishart=options["likelihood"] == "wishart" or not call.is_ml,  # least squares use the divisor n - 1 too
        tuning=Tuning(
            options["penalty"], options["bootstrap"], seed if options["seed"] is None else options["seed"], small_sample
        ),
        further_tests=tuple(name for name in call.asked_tests if name not in MAIN_TESTS),
        intervals=options["intervals"] or ("calibrated" if small_sample else "wald"),
        small_sample=small_sample,
        mimic=options["mimic"],
        sam=sam,
    )


def _decide(*lines: tuple[object, str | None], otherwise: str) -> str:
    """The first outcome that exists and whose condition holds."""
    return next((outcome for condition, outcome in lines if condition and outcome), otherwise)


def _estimator(options: FitOptions, kind: type[Group]) -> str:
    """The estimator's name. A correction's name stands for the data's default estimator, if it can correct that."""
    name, default = options["estimator"], _discrepancy(kind.default_estimator)
    corrects_default = name in CORRECTIONS and CORRECTIONS[name].version_for(default).suits(default)
    return kind.default_estimator if name is None or corrects_default else name


def _discrepancy(estimator: str) -> Discrepancy:
    return DISCREPANCIES.get(SHORTHANDS.get(estimator, {}).get("estimator", estimator), ML)


def _correction(options: FitOptions, discrepancy: Discrepancy) -> Correction | None:
    estimator, asked = options["estimator"], options["correction"]
    if estimator in CORRECTIONS and asked not in (None, estimator):
        raise OptionError(f"estimator='{estimator}' brings that correction, so correction cannot be '{asked}'.")
    name = _decide(
        (asked, asked),
        (estimator in CORRECTIONS, estimator),
        (not options["small_sample"], "none"),
        (not discrepancy.is_likelihood, "eRBM"),
        (estimator is None, "iRBM"),
        otherwise="none",
    )
    return None if name == "none" else CORRECTIONS[name].version_for(discrepancy)


def _errors(call: _Call) -> str:
    """The standard errors, with names such as 'robust' replaced by what they mean for this fit."""
    correction = call.correction
    keeps_uncorrected = call.options["se"] or (call.is_ml and "se" in call.shorthand)
    se = _uncorrected_errors(call) if correction is None or keeps_uncorrected else _fitted_to_data(call, correction.se)
    if se.startswith("robust.cluster") and call.options["cluster"] is None:
        raise OptionError(f"se='{se}' needs cluster=, the column that names each case's cluster.")
    prefers_sandwich = call.is_casewise or (correction is not None and correction.se == _SANDWICH)
    return _decide(
        (se == "robust" and prefers_sandwich, _SANDWICH),
        (se == "robust.cluster", _SANDWICH),
        (se in ("robust", "robust.cluster.sem"), "robust.sem"),
        otherwise=se,
    )


def _uncorrected_errors(call: _Call) -> str:
    return call.options["se"] or call.shorthand.get("se") or _fitted_to_data(call, call.discrepancy.se)


def _fitted_to_data(call: _Call, default: str) -> str:
    """An estimator's default errors, or their counterpart where the data are not a simple normal sample."""
    return _decide(
        (default == "standard" and call.is_complex_sample, _SANDWICH),
        (default == "robust.sem.nt" and not call.kind.has_normal_theory, "robust.sem"),
        otherwise=default,
    )


def _sam_errors(call: _Call, se: str) -> str:
    """SAM's counterpart of the standard errors `se`."""
    is_plain = se == "twostep" or (se == "standard" and call.options["se"] is None)
    return _decide(
        (se in ("robust.sem", _SANDWICH), "twostep.robust"),
        (is_plain and call.is_complex_sample, "twostep.robust"),
        (is_plain, "twostep"),
        otherwise=se,
    )


def _test(call: _Call) -> str:
    """The test that replaces or scales the standard one."""
    options = call.options
    # 'standard' is the first of MAIN_TESTS, and so gives way to another that is asked for beside it.
    asked = max((name for name in call.asked_tests if name in MAIN_TESTS), key=MAIN_TESTS.index, default=None)
    return _decide(
        (asked, asked),
        (options["estimator"] == "MLR" and options["mimic"] == "EQS" and not call.asked_tests, "yuan.bentler"),
        ("test" in call.shorthand, call.shorthand.get("test")),
        (not call.kind.has_normal_theory and options["cluster"] is not None, "satorra.bentler"),
        (call.is_complex_sample and not options["small_sample"], "yuan.bentler.mplus"),
        otherwise="standard",
    )


def _information(call: _Call, se: str, test: str) -> str:
    options = call.options
    takes_expected = call.correction is None or can_combine(call.correction.name, "expected information")
    return _decide(
        (options["information"], options["information"]),
        ("information" in call.shorthand, call.shorthand.get("information")),
        # Away from the ML estimate the observed information depends on the variables' origins.
        (options["small_sample"] and takes_expected, "expected"),
        (not call.is_ml or se.startswith("robust.sem") or test in CORRECTED_TESTS.values(), "expected"),
        (se == _SANDWICH or call.is_casewise, "observed"),
        otherwise="expected",
    )
