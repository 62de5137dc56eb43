"""Arrow's, polars' and pandas' own column types give what plain columns give."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lavpy

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
pq = pytest.importorskip("pyarrow.parquet")

ANSWERS = ["never", "rarely", "often"]
N = 120


@pytest.fixture
def plain(hs):
    data = hs.loc[: N - 1, ["x4", "x5", "x6"]]
    ordinal = data.apply(pd.qcut, q=3, labels=ANSWERS).set_axis(["a", "b", "c"], axis="columns")
    data = data.join(ordinal).assign(
        number=ordinal.a.cat.codes.astype(float),
        arm=pd.Categorical.from_codes(np.arange(N) // 2 % 2, ["treated", "control"]),
        site=np.arange(N) % 2 * 1.0,
        ward=np.arange(N) // 4 * 1.0,
    )
    data.loc[3, ["a", "number", "site", "ward", "x4"]] = np.nan
    return data


def with_nan_for_missing(data):
    arrays = {name: pa.array(column.to_numpy()) for name, column in data.select_dtypes(float).items()}
    return data.assign(**{name: pd.arrays.ArrowExtensionArray(values) for name, values in arrays.items()})


FORMS = {
    "Arrow-backed": lambda data: pa.table(data).to_pandas(types_mapper=pd.ArrowDtype),
    "chunks": lambda data: pa.concat_tables([pa.table(data)[:50], pa.table(data)[50:]]),
    "Arrow arrays": lambda data: {name: pa.array(column) for name, column in data.items()},
    "nullable": lambda data: data.convert_dtypes(),
    "NaN in Arrow": with_nan_for_missing,
}


@pytest.mark.filterwarnings("ignore:.*is missing in 1 of:lavpy.LavpyWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("f =~ a + b + c; f ~ arm", {}),
        ("f =~ number + b + c", {"ordered": True, "missing": "pairwise"}),
        ("f =~ x4 + x5 + x6; f ~ arm", {"group": "site", "cluster": "ward"}),
    ],
)
def test_the_fit_is_that_of_plain_columns(plain, form, model, options):
    expected, fit = (lavpy.sem(model, data, **options) for data in (plain, FORMS[form](plain)))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).parameter_estimates(), expected.parameter_estimates())
    assert expected.predict(FORMS[form](plain)).to_numpy() == pytest.approx(expected.predict(plain), nan_ok=True)


def test_polars_enums_in_a_dict_keep_their_order(plain):
    columns = {name: pl.Series(plain[name].dropna().tolist()[:100], dtype=pl.Enum(ANSWERS)) for name in "abc"}
    assert lavpy.polychoric(columns).equals(lavpy.polychoric(pl.DataFrame(columns)))


NUMBERS = pl.Series("odd", range(N))
OF_POLARS = [
    NUMBERS.cast(pl.Int128),
    (NUMBERS * 10**5).cast(pl.Date),
    (NUMBERS * 10**16).cast(pl.Duration("ms")),
    pl.Series("odd", [{"a": [1]}] * N),
]
OF_ARROW = [
    pa.array([10**8] * N, pa.int32()).cast(pa.date32()),
    pa.array(range(N)).cast(pa.time64("ns")),
    pa.UnionArray.from_sparse(pa.array([0] * N, pa.int8()), [pa.array(range(N))]),
    pa.DictionaryArray.from_arrays([0, 1, 2] * (N // 3), ["a", None, "a"]),
    pa.array(["a"] * N, pa.string_view()),
]


def test_unused_columns_may_have_any_type(plain):
    items, model = plain[["x5", "x6"]], "x5 ~ x6"
    tables = [pl.DataFrame(items.to_dict("list")).with_columns(column) for column in OF_POLARS]
    tables += [pa.table(items).append_column("odd", column) for column in OF_ARROW]
    tables += [items.assign(odd=pd.arrays.ArrowExtensionArray(column)) for column in OF_ARROW]
    for table in tables:
        assert lavpy.sem(model, table, na_values=-99).coef().equals(lavpy.sem(model, items).coef())


def test_lists_are_no_labels(plain):
    with pytest.raises(lavpy.DataError, match="group column 'g' holds lists"):
        lavpy.sem("x5 ~ x6", plain.assign(g=[[1]] * N), group="g")


def parquet_of(folder, *categories, **settings):
    """A row group for each list of categories, in which they occur in reverse."""
    parts = [pa.table(pd.DataFrame({"a": pd.Categorical(own[::-1], own, ordered=True)})) for own in categories]
    with pq.ParquetWriter(folder / "a.parquet", parts[0].schema, **settings) as writer:
        for part in parts:
            writer.write_table(part)
    return folder / "a.parquet"


def test_a_row_group_that_lacks_a_category_does_not_change_their_order(tmp_path):
    column = lavpy.read_data(parquet_of(tmp_path, ["never", "often"], ANSWERS)).a
    assert column.dtype == pd.CategoricalDtype(ANSWERS, ordered=True)
    assert column.tolist() == ["often", "never", *ANSWERS[::-1]]


@pytest.mark.parametrize(
    ("categories", "settings"), [([ANSWERS], {"use_dictionary": False}), ([ANSWERS[1:], ANSWERS[:2]], {})]
)
def test_an_order_that_parquet_lost_is_not_made_up(tmp_path, categories, settings):
    with pytest.warns(lavpy.LavpyWarning, match="order of the categories of 'a' is unknown"):
        column = lavpy.read_data(parquet_of(tmp_path, *categories, **settings)).a
    assert not column.cat.ordered
    assert column.tolist() == [answer for own in categories for answer in own[::-1]]
