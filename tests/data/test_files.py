import datetime
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from lavpy.errors import DataError, LavpyWarning, OptionError
from lavpy.files.missing import apply_na_values
from lavpy.files.reading import read_data
from lavpy.support.extras import MissingExtraError

FILES = Path(__file__).parent / "files"
CLEAN = "id,x,école\n1,1.5,a\n2,,b\n3,-2.25,a\n4,7,b\n"
EXPECTED = pd.DataFrame({"id": [1, 2, 3, 4], "x": [1.5, np.nan, -2.25, 7], "école": list("abab")})
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(tmp_path / name, **options)

    return write_and_read


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = pytest.importorskip("openpyxl").Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


def assert_clean(frame):
    assert_frame_equal(frame.reset_index(drop=True), EXPECTED)


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", ",,\n", "\n,,\n")},
    **{repr(sep): CLEAN.replace(",", sep) for sep in ("\t", ";", "|", " , ", ",\t", "\u00a0,")},
    **{code: CLEAN.replace(",,", f",{code},") for code in ("NA", ".", " NA ", '""')},
    "spaces": CLEAN.replace(",,", ",.,").replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";;", ";NA;").replace(";", " "),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("-2.25", '"-2,25"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "separator after the cases only": CLEAN.replace("a\n", "a,\n").replace("b\n", "b,\n"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "minus sign": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_one_table(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 1 has 'école'.*encoding="),
        ("Scores, wave 2\nMade in Ghent, Belgium\n" + EUROPEAN, "from line 3.*lines 1, 2.*title.*header_row=3"),
        (CLEAN + "Total,6.25,\n", "line 6 .'Total'"),
        (CLEAN + "\nMean,2.1,\nSD,1.2,\nSource: a survey\n", "lines 7, 8, 9"),
        (CLEAN + "Collected in 1939,,\n", "line 6"),
        (CLEAN.replace("\n", "\nNumber,Your score?,Your school?\n", 1), "line 2.*second header"),
        (CLEAN.replace("\n3", "\nid,x,école\n3"), "line 4.*repetition"),
    ],
)
def test_reported_repairs(read, content, message):
    with pytest.warns(LavpyWarning, match=message):
        assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n2,5\n4,1\n7,8\n", "sums of the columns stand in line 5"),
        ("a,b\n1,2\n2,5\n3,2\n2,3\n1,1.7\n", "means of the columns stand in line 5"),
        ("id,a\nann,1\nbo,2\nSubtotal,3\ncy,5\ndi,1\n", "'Subtotal' in line 4 suggests totals"),
        ("a;b\n1,5;1\n1.250;2\n2,25;7\n", "'1.250' in line 3"),
        ("a;b\n1.234;1\n2.500;2\n", "'1.234' in line 2 of 'a'.*read as 1.234.*decimal="),
        ("a;b\n1.234;1\nk.A.;3\n2.500;2\n", "read as 1.234"),
        ("a;b\n1.234;1,5\n2.500;2\n", "read as 1234"),
        ('a,b\n"1,234",1.5\n', "read as 1234"),
        ("a;b\n1.5;1,5\n", "both decimal points"),
        ("a b\nr 1 2\ns 3 4\n", "row names.*header_row=1"),
        ("a,,c\n1,2,3\n", "Column 2.*no name"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z"\n7,8,w\n', "from line 2 to line 4"),
    ],
)
def test_reported_doubts(read, content, message):
    with pytest.warns(LavpyWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("\n \n", "no data"),
        ("a,b\n", "no data"),
        (bytes(range(256)), "neither a text file"),
        (CLEAN * 3 + "\0", "Line 16 holds a zero byte"),
        ('{"a": [1, 2]}', "JSON"),
        ("1,2.5\n3,4.5\n", "No header.*line 1.*header_row=0"),
        ("Scores\n1,2.5,a\n3,4.5,b\n", "No header.*line 2"),
        (CLEAN.replace("2,,b", "2,b"), "Line 3 has 2 cells, but 3"),
        (CLEAN.replace("1.5", "1,5"), "Line 2 has 4 cells, but 3"),
        (CLEAN + "5,3", "Line 6 has 2 cells"),
        (CLEAN.replace(",b", ',"b', 1), "Line 3 opens a quotation"),
        ("a\tb\n1,234\t1\n", "'1,234' in line 2 of 'a'.*decimal="),
    ],
)
def test_refused_text(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_file_joined_from_two_encodings(read):
    with pytest.warns(LavpyWarning, match="line 1 has 'Café'"):
        assert_clean(read(b"Caf\xe9\n" + CLEAN.encode(), header_row=2))


def test_options_settle_doubts(read):
    assert_clean(read(CLEAN.encode("cp1252"), encoding="cp1252"))
    assert_clean(read(CLEAN.replace(",", ":"), sep=":"))
    assert_clean(read("9,9,9\n" + CLEAN, header_row=2))
    assert read("1,2\n3,4\n", header_row=0).to_dict("list") == {"V1": [1, 3], "V2": [2, 4]}
    assert list(read("2019,2020\n3,4\n", header_row=1)) == ["2019", "2020"]
    assert read("a;b\n1,234;1.234\n", decimal=",").iloc[0].tolist() == [1.234, 1234]
    assert read("a;b\n1,234;1.234\n", decimal=".").iloc[0].tolist() == [1234, 1.234]
    with pytest.raises(DataError, match="Line 1 is not valid utf-8"):
        read(CLEAN.encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize(
    "options", [{"sep": ";;"}, {"decimal": "x"}, {"encoding": "x"}, {"header_row": -1}, {"header_row": 9}, {"sheet": 1}]
)
def test_wrong_options(read, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        read(CLEAN, **options)


def test_small_shapes(read):
    assert read("x\n1,5\n2,5\n")["x"].tolist() == [1.5, 2.5]
    assert read("my score\n1\n2\n")["my score"].tolist() == [1, 2]
    assert read("a,b\nu,v\nw,x\n").shape == (2, 2)
    assert read("a,b\n1,2\nNA,NA\n3,4\n").shape == (3, 2)
    assert list(read("a,a,b\n1,2,3\n")) == ["a", "a", "b"]
    assert read('a,b\n"1,234.5",1 000\n').iloc[0].tolist() == [1234.5, 1000]


def test_cases_that_resemble_totals_stay(read):
    assert list(read("x,y\nNA,NA\n1,2\n3,5\n")) == ["x", "y"]
    assert read("sex,a\nF,1\nF,2\nM,7\n").shape == (3, 2)
    assert read("a;b\n1,5;-99,9\n2;3\n", na_values="-99,9")["b"].isna().tolist() == [True, False]


def test_men_below_a_row_of_means_stay(read):
    with pytest.warns(LavpyWarning, match="means of the columns"):
        assert read("sex,a,b\nF,1,2\nF,2,4\nF,6,3\nMean,3,3\nM,7,1\nM,5,2\n")["sex"].tolist()[-2:] == ["M", "M"]


def test_a_code_does_not_settle_the_decimal_mark():
    frame = apply_na_values(pd.DataFrame({"a": ["915,1", "1.056", "k.A."]}), "k.A.")
    assert frame["a"].dropna().tolist() == ["915,1", "1.056"]


def test_index_counts_lines(read):
    frame = read('Title\n\na,b\n1,"two\nlines"\n\n3,x\n', header_row=3)
    assert (frame.index.name, list(frame.index)) == ("line", [4, 7])


def test_stray_text_stays(read):
    assert read("a,b\n1.50,1\noops,2\n3,3\n")["a"].tolist() == ["1.50", "oops", "3"]
    assert read("a,b\n1,1\n2,2\noops,3\n")["a"].tolist() == ["1", "2", "oops"]
    assert read("a;b\n1,5;1\noops;2\n3;3\n")["a"].tolist() == ["1.5", "oops", "3"]


def test_codes_in_a_file(read):
    frame = read("a;b\n1,5;-99,0\nrefused;2\n", na_values=["refused", -99])
    np.testing.assert_array_equal(frame, [[1.5, np.nan], [np.nan, 2]])


def test_paths(tmp_path):
    (tmp_path / "scores.csv").touch()
    for path, message in [
        (tmp_path / "score.csv", "no such file. Did you mean 'scores.csv'"),
        (tmp_path, "folder"),
        ((tmp_path / "scores.csv").as_uri(), "URL"),
        (3, "path"),
    ]:
        with pytest.raises(DataError, match=message):
            read_data(path)


@pytest.mark.parametrize(
    "name", ["write_csv.csv", "write_csv2.csv", "write_table.txt", "write_table_tab.txt", "frame.rds"]
)
def test_written_by_r(name):
    if name.endswith(".rds"):
        pytest.importorskip("rdata")
    frame = read_data(FILES / name)
    assert (list(frame), list(frame.index)) == (["x", "n", "school", "level", "passed"], [1, 2, 3, 4])
    np.testing.assert_array_equal(
        frame[["x", "n", "passed"]].astype(float).T, [[1.5, -2.25, np.nan, 4], [1, np.nan, 7, 2], [1, 0, np.nan, 1]]
    )
    assert frame["school"].dropna().tolist() == ["Grant White", "Pasteur", "Pasteur"]


def test_rds():
    pytest.importorskip("rdata")
    frame = read_data(FILES / "named.rds")
    assert list(frame.index) == ["ann", "bo", "cy", "di"]
    assert frame["level"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert not frame["school"].cat.ordered
    assert frame["note"].dropna().tolist() == ["é", "b", "c"]
    assert frame["coded"].dropna().tolist() == [1, 2, 1]
    with pytest.raises(DataError, match="data frame"):
        read_data(FILES / "vector.rds")


def test_excel(workbook):
    rows = [["Scores"], [], [None, "id", "x ", "école"], [None, 1, 1.5, "a"], [None, 2, "NA", "b"], []]
    rows += [[None, 3, "-2,25", "a"], [None, 4, 7, "b"], [None, "Total", "=SUM(C4:C8)"]]
    with pytest.warns(LavpyWarning, match="row 9"):
        frame = read_data(workbook(notes=[["About the data"]], data=rows), header_row=3)
    assert_clean(frame)
    assert list(frame.index) == [4, 5, 7, 8]


def test_excel_cells_that_are_not_numbers(workbook):
    day = datetime.datetime(2020, 1, 2)
    frame = read_data(workbook(data=[list("abcd"), [1, "#DIV/0!", day, day], [2, 3, 1.5, day], [3, "=A2", 2, day]]))
    assert frame["b"].tolist() == ["#DIV/0!", "3", "=A2"]
    assert frame["c"].tolist() == [day, 1.5, 2]
    assert frame["d"].dtype.kind == "M"


def test_sheets(workbook):
    path = workbook(one=[["a"], [1]], two=[["b"], [2]])
    with pytest.raises(DataError, match=r"'one', 'two'.*sheet="):
        read_data(path)
    assert list(read_data(path, sheet="two")) == list(read_data(path, sheet=3)) == ["b"]
    with pytest.raises(OptionError, match="Did you mean 'two'"):
        read_data(path, sheet="twoo")


def test_a_larger_sheet_of_text_is_a_rival(workbook):
    with pytest.raises(DataError, match="'answers', 'key'"):
        read_data(workbook(answers=[["q1", "q2"], *[["yes", "no"]] * 5], key=[["code"], [1]]))


def test_old_excel():
    pytest.importorskip("xlrd")
    assert read_data(FILES / "old.xls", header_row=3).to_dict() == {"x": {4: 1.5, 5: 2.5}, "y": {4: "2", 5: "#DIV/0!"}}


def test_spss(tmp_path):
    pytest.importorskip("pyreadstat").write_sav(
        pd.DataFrame({"a": [1, 9, 2, 97], "b": ["u", "", "v", "w"]}),
        str(tmp_path / "data.sav"),
        variable_value_labels={"a": {1: "no", 2: "yes"}},
        missing_ranges={"a": [9, {"lo": 90, "hi": 99}]},
    )
    frame = read_data(tmp_path / "data.sav")
    assert frame["a"].dropna().to_dict() == {1: 1, 3: 2}
    assert frame["b"].isna().tolist() == [False, True, False, False]


def test_stata(tmp_path, read):
    path = tmp_path / "data.dta"
    source = pd.DataFrame({"a": np.array([1, 77, 2], dtype="int8")})
    source.to_stata(path, write_index=False, value_labels={"a": {1: "no", 2: "yes"}}, version=118)
    # In a byte, 102 is the extended missing value .a.
    frame = read(path.read_bytes().replace(bytes([1, 77, 2]), bytes([1, 102, 2])), "data.dta")
    assert frame["a"].dropna().to_dict() == {1: 1, 3: 2}


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    EXPECTED.set_index("id").to_parquet(tmp_path / "data.parquet")
    assert_clean(read_data(tmp_path / "data.parquet"))


@pytest.mark.parametrize(
    ("name", "start", "library"),
    [
        ("a.xlsx", b"PK\x03\x04", "openpyxl"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "xlrd"),
        ("a.sav", b"$FL2", "pyreadstat"),
        ("a.dta", b"<stata_dta>", "pandas"),
        ("a.sas7bdat", b"", "pyreadstat"),
        ("a.RData", b"RDX3\n", "rdata"),
        ("a.parquet", b"PAR1", "pyarrow"),
        ("a.rds", b"\x1f\x8b", "rdata"),
    ],
)
def test_damaged_files(read, name, start, library):
    pytest.importorskip(library)
    with pytest.raises(DataError, match="damaged"):
        read(start + b"cut short", name)


def test_missing_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(MissingExtraError, match="'excel' extra"):
        read_data(FILES / "old.xls")


@pytest.mark.parametrize("code", [-99, "-99", [-99.0], {"a": np.int64(-99)}])
@pytest.mark.parametrize("dtype", ["int64", "float32", "Int64", "object", "string", "category"])
def test_na_values(code, dtype):
    frame = pd.DataFrame({"a": [1, -99, 2]}, index=[0, 0, 1]).astype(dtype)
    np.testing.assert_array_equal(apply_na_values(frame, code)["a"].to_numpy(float, na_value=np.nan), [1, np.nan, 2])
    assert not frame["a"].hasnans


def test_na_values_touch_only_what_matches():
    frame = pd.DataFrame({"a": ["1", "n/a"], "b": ["u", "n/a"], "c": ["01", "02"], "d": [True, False]})
    result = apply_na_values(frame, ["n/a", 0])
    assert result["a"].dtype == float
    assert result["b"].dropna().tolist() == ["u"]
    assert_frame_equal(result[["c", "d"]], frame[["c", "d"]])
    assert apply_na_values(pd.DataFrame({"a": [-99.9]}, dtype="float32"), -99.9)["a"].hasnans
    with pytest.raises(OptionError, match="'z', which is not a column"):
        apply_na_values(frame, {"z": 1})
    with pytest.raises(OptionError, match="must be a number"):
        apply_na_values(frame, [[1]])
