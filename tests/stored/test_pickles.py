import copy
import datetime as dt
import io
import pickle
from dataclasses import asdict
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lavpy
from lavpy.simulation import records
from lavpy.storage.plain import from_plain, to_plain

MODEL = "f =~ x1 + x2 + x3 + x4"
HS = lavpy.datasets.holzinger_swineford()
FOUR = HS[["x1", "x2", "x3", "x4"]]
TIMES = pd.date_range("2021-03-27", periods=3, tz="Europe/Oslo")
KINDS = {
    "single": np.float32([1.1, np.nan, 3]),
    "unsigned": np.uint64([1, 2, 2**63]),
    "text": ["é", None, ""],
    "nullable text": pd.array(["a", None, "b"], dtype="string"),
    "nullable": pd.array([2**60 + 1, None, 3], dtype="Int64"),
    "nullable float": pd.array([1, None, 3], dtype="Float32"),
    "flags": pd.array([True, None, False]),
    "ordered": pd.Categorical(["lo", None, "hi"], ["lo", "unused", "hi"], ordered=True),
    "bins": pd.cut([1, 2, 3], 2),
    "zoned": TIMES,
    "naive": TIMES.tz_localize(None).as_unit("s"),
    "durations": pd.to_timedelta([1, None, 3], unit="D"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "objects": pd.Index([Decimal("1.10"), pd.NA, dt.date(2020, 1, 1)], dtype=object),
    "more objects": pd.Index([TIMES[0], (1, "a"), np.int8(3)], dtype=object),
    "text objects": pd.Index(["a", "b", None], dtype=object),
    "range": pd.RangeIndex(9, 0, -3),
}


class OnlyLavpy(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("lavpy."), (module, name)
        return super().find_class(module, name)


def reopened(thing):
    return OnlyLavpy(io.BytesIO(pickle.dumps(thing))).load()


def from_state(kind, state):
    thing = kind.__new__(kind)
    thing.__setstate__(state)
    return thing


def in_format_1(fit, **changes):
    return {"format": 1, "request": vars(fit._request) | changes, "estimate": asdict(fit._solution.estimate)}


def small_study():
    return lavpy.study("y ~ 0.5*x", "y ~ x", n=20, estimators="ML", replications=4, seed=1, progress=False)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_keeps_its_types(kind):
    frame = pd.DataFrame({"a": pd.Series(KINDS[kind]), 0: [1, 2, 3]})
    indexes = pd.Index(KINDS[kind], name="i"), pd.MultiIndex.from_arrays([KINDS[kind], [1, 1, 2]])
    for index in indexes:
        frame.index = index
        assert_frame_equal(from_plain(reopened(to_plain(frame))), frame, check_exact=True)


def test_arrow_columns_come_back_without_arrow():
    pytest.importorskip("pyarrow")
    fit = lavpy.cfa(MODEL, HS.mask(HS == 1).convert_dtypes(dtype_backend="pyarrow").assign(x1=HS.x1), group="school")
    assert reopened(fit).fit_measures().equals(fit.fit_measures())


def test_foreign_objects_are_saved_as_text_with_a_warning():
    with pytest.warns(lavpy.LavpyWarning, match="type object .* saved as their text") as caught:
        reopened(lavpy.cfa(MODEL, FOUR.assign(note=[object() for _ in FOUR.x1])))
    assert len(caught) == 1


FITS = {
    "moments": lambda: lavpy.cfa(MODEL, sample_cov=FOUR.cov(), sample_mean=FOUR.mean(), sample_nobs=np.int64(301)),
    "moments by group": lambda: lavpy.cfa(
        MODEL, sample_cov={1: FOUR.cov(), 2: FOUR.cov()}, sample_nobs=np.array([90, 99])
    ),
    "table": lambda: lavpy.cfa(lavpy.cfa(MODEL, HS).parameter_table(), HS, na_values={"x1": {-9, Decimal(99)}}),
    "groups": lambda: lavpy.cfa(MODEL, HS, group="school", group_equal=iter(["loadings"]), group_label=set(HS.school)),
    "ordinal": lambda: lavpy.cfa(MODEL, FOUR.apply(pd.qcut, q=3), ordered=FOUR.columns),
    "refits": lambda: lavpy.cfa(MODEL, HS, estimator="bootstrap", bootstrap=20, std_lv=np.True_, seed=1),
    "constraint": lambda: lavpy.cfa("f =~ x1 + a*x2 + b*x3 + x4; a == b^2", HS),
    "eRBM": lambda: lavpy.cfa(MODEL, HS, estimator="eRBM"),
    "iRBM": lambda: lavpy.cfa(MODEL, HS, estimator="iRBM"),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_opens_unchanged_from_either_format(kind):
    fit = FITS[kind]()
    for same in (reopened(fit), from_state(lavpy.Fit, in_format_1(fit))):
        assert_frame_equal(same.parameter_table(), fit.parameter_table(), check_exact=True)
        assert same.warnings == fit.warnings


@pytest.mark.parametrize(
    "options", [{"se": "bootstrap", "bootstrap": 20}, {"estimator": "REML", "meanstructure": True}]
)
def test_estimates_follow_their_names(options):
    fit = lavpy.sem("x1 ~ x2 + x3; x4 ~ x2; x1 ~~ x4", HS, **options)
    state, names = fit.__getstate__(), list(fit.coef().index)
    state["request"]["model"] = "x4 ~ x2; x1 ~~ x4; x1 ~ x3 + x2"
    other = from_state(lavpy.Fit, state)
    assert list(other.coef().index) != names
    by_value = [f.coef().sort_values().index for f in (fit, other)]
    assert [sorted(name) for name in by_value[0]] == [sorted(name) for name in by_value[1]]
    np.testing.assert_allclose(other.vcov().loc[by_value[1], by_value[1]], fit.vcov().loc[by_value[0], by_value[0]])


@pytest.mark.parametrize("model", ["f =~ x2 + x1 + x3 + x4", "f =~ 2*x1 + x2 + x3 + x4", MODEL + "; x1 ~~ x2"])
def test_estimates_of_another_model_are_refused(model):
    state = lavpy.cfa(MODEL, HS).__getstate__()
    state["request"]["model"] = model
    with pytest.raises(lavpy.LavpyError, match=r"differ in 'x1 ~"):
        from_state(lavpy.Fit, state)


@pytest.mark.parametrize("estimator", ["ML", "DWLS", "eRBM"])
@pytest.mark.parametrize("model", ["f =~ x1 + x3 + x2 + x4", MODEL + "; x2 ~~ x3"])
def test_format_1_of_a_model_now_built_differently_is_refitted_and_says_so(model, estimator):
    fit = lavpy.cfa(MODEL, HS, estimator=estimator, ordered=False)
    with pytest.warns(lavpy.LavpyWarning, match="fitted again"):
        opened = from_state(lavpy.Fit, in_format_1(fit, model=model))
    assert opened.coef().equals(fit.update(model).coef())
    assert any("fitted again" in message for message in reopened(opened).warnings)


def test_newer_formats_and_unknown_fields_are_refused():
    fit = lavpy.cfa(MODEL, HS)
    for thing in (fit, small_study(), lavpy.compare(MODEL, HS, ["ML"])):
        for number, message in ((3, "newer lavpy"), (None, "damaged")):
            with pytest.raises(lavpy.LavpyError, match=message):
                from_state(type(thing), thing.__getstate__() | {"format": number})
    state = fit.__getstate__()
    del state["estimate"]["caveats"]
    assert from_state(lavpy.Fit, state).coef().equals(fit.coef())
    state["request"]["options"]["novelty"] = 1
    with pytest.raises(lavpy.LavpyError, match="newer lavpy, with 'novelty'"):
        from_state(lavpy.Fit, state)


def test_a_copy_keeps_the_penalty_function_and_a_pickle_does_not_name_it():
    fit = lavpy.sem("x1 ~ x2", HS, estimator="iRBM", penalty=np.linalg.norm)
    assert reopened(fit).coef().equals(copy.deepcopy(fit).update().coef())


def test_an_edited_study_keeps_its_edits_and_replications(monkeypatch):
    study = small_study()
    study["note"], study.attrs["by"] = "mine", "me"
    study.loc[0, "rmse"] = 9.0
    del study["used"]
    monkeypatch.setattr(records, "PER_PARAMETER", (*records.PER_PARAMETER, "novelty"))
    opened = reopened(study)
    assert_frame_equal(opened, study)
    assert_frame_equal(opened.replications(), study.replications())
    assert opened.attrs == {"by": "me"}
    assert np.isnan(opened._stored["runs"][0]["records"]["novelty"]).all()


def test_a_fit_shares_no_memory_with_its_arguments():
    values, labels, cov = FOUR.to_numpy().copy(), np.arange(301) * 2, FOUR.cov().to_numpy().copy()
    names = FOUR.columns
    fits = (
        lavpy.cfa(MODEL, pd.DataFrame(values, pd.Index(labels, copy=False), names, copy=False)),
        lavpy.cfa(MODEL, sample_cov=[pd.DataFrame(cov, names, names, copy=False)], sample_nobs=[301]),
    )
    before = [pickle.dumps(fit) for fit in fits]
    values[:], labels[:], cov[:] = 0, 0, 0
    assert [pickle.dumps(fit) for fit in fits] == before


def test_a_fit_shares_no_memory_with_an_arrow_column():
    pyarrow, values = pytest.importorskip("pyarrow"), HS.x1.to_numpy().copy()
    fit = lavpy.cfa(MODEL, FOUR.assign(x1=pd.arrays.ArrowExtensionArray(pyarrow.array(values))))
    values[:50] = 0
    assert fit.update().coef().equals(fit.coef())


def tables_in(result):
    return [t for part in result.values() for t in tables_in(part)] if isinstance(result, dict) else [result]


@pytest.mark.parametrize("kind", ["refits", "ordinal", "groups"])
def test_writing_into_a_result_leaves_the_fit_alone(kind):
    fit = FITS[kind]()
    methods = "coef vcov fitted residuals matrices parameter_table parameter_estimates standardized_solution"
    methods += " fit_measures rsquare predict coverage" + " refits scores" * (kind == "refits")

    def results():
        return [table for name in methods.split() for table in tables_in(getattr(fit, name)())]

    before = copy.deepcopy(results())
    for table in results():
        for column in [table] if table.ndim == 1 else [column for _, column in table.items()]:
            if column.dtype == float:
                values = np.asarray(column.array)
                values.flags.writeable = True
                values[:] = -7
    assert all(now.equals(then) for now, then in zip(results(), before, strict=True))
