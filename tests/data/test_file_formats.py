"""Compressed files, the finer points of typed formats, and reading from several threads."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.errors import DataError, LavpyWarning, OptionError
from lavpy.files import compression
from lavpy.files.libraries import reading_as
from lavpy.files.missing import apply_na_values
from lavpy.files.reading import read_data

FILES = Path(__file__).parent / "files"


def zipped(content, **others):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in ({"data/a.csv": content, "__MACOSX/._a.csv": b""} | others).items():
            archive.writestr(name, data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_text(tmp_path, monkeypatch, pack):
    (path := tmp_path / "data").write_bytes(packed := pack(b"x;y\n1,5;2\n"))
    assert read_data(path).to_dict("list") == {"x": [1.5], "y": [2]}
    monkeypatch.setattr(compression, "_ALWAYS_ALLOWED", 1000)
    for content, message in [
        (packed[:-9], "damaged"),
        (pack(b"1" * 10**6), "unpacks to more"),
        (pack(pack(b"1" * 10**6)), "unpacks to more"),
        (pack(pack(packed)), "several times"),
        (zipped(packed, other=b"x"), "several files"),
    ]:
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            read_data(path)


def test_r_columns():
    pytest.importorskip("rdata")
    frame = read_data(FILES / "odd_columns.rds")
    assert list(frame)[:8] == ["x", "x", "z", "m.a", "m.b", "p.1", "p.2", "inner.u"]
    names = ["z", "m.a", "m.b", "p.2", "code", "range", "big", "word", "level"]
    assert [frame[name].dropna().tolist() for name in names] == [
        [-1, 0, 1], [1, 3], [4, 5, 6], [2, 2.5, 3], [1, 2], [3], [1, 2], ["a"], ["a", "b"]
    ]  # fmt: skip


def test_r_workspace():
    pytest.importorskip("rdata")
    assert read_data(FILES / "one.RData")["x"].tolist() == [1.5, 2.5]
    assert list(read_data(FILES / "two.RData", sheet="d").index) == ["ann", "bo", "cy", "di"]
    with pytest.raises(DataError, match=r"'scores', 'd'.*sheet="):
        read_data(FILES / "two.RData")
    with pytest.raises(OptionError, match="Did you mean 'scores'"):
        read_data(FILES / "two.RData", sheet="score")


def test_far_spss_date(tmp_path):
    frame = pd.DataFrame({"near": [86400.0] * 3, "far": [86400, 6.3e12, np.nan]})
    formats = dict.fromkeys(frame, "DATETIME20")
    pytest.importorskip("pyreadstat").write_sav(frame, str(path := tmp_path / "a.sav"), variable_format=formats)
    frame = read_data(path)
    assert frame["near"][1].isoformat() == frame["far"][1].isoformat() == "1582-10-15T00:00:00"
    assert frame["far"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("writer", "name", "style"), [("write_xport", "a.xpt", "DATE9"), ("write_dta", "a.dta", "%td")]
)
def test_far_dates_elsewhere(tmp_path, writer, name, style):
    write = getattr(pytest.importorskip("pyreadstat"), writer)
    frame = pd.DataFrame({"x": [1.5, -99.9], "near": [1.0, 2], "far": [1, 1e30]})
    write(frame, str(tmp_path / name), variable_format={"near": style, "far": style})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A date in 'far' is out of range")
        frame = read_data(tmp_path / name, na_values=-99.9)
    assert frame["x"].dropna().tolist() == [1.5]
    assert str(frame["near"][1]).startswith("1960-01-02")


def test_a_sas_transport_file_cut_short_or_with_two_data_sets(tmp_path):
    pytest.importorskip("pyreadstat").write_xport(pd.DataFrame({"x": np.arange(50.0)}), str(path := tmp_path / "a.xpt"))
    whole = path.read_bytes()
    for content, message in [(whole[:-24], "cut short"), (whole + whole[240:], "several")]:
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            read_data(path)


def test_ods(tmp_path):
    pytest.importorskip("python_calamine")
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    error = '<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error"/>'
    rows = ["<table:table-cell/>", text("x") + text("y"), number(1.5) + number(2), error + number(3)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{table}</table:table>')
    with pytest.warns(LavpyWarning, match="errors such as"):
        frame = read_data(path)
    assert (frame["x"].dropna().to_dict(), frame["y"].to_dict()) == ({3: 1.5}, {3: 2, 4: 3})


def test_parquet_keeps_ordered_numbers(tmp_path):
    pytest.importorskip("pyarrow")
    columns = {"a": [10, None, 2], "b": [0.5, 1.5, 0.5], "c": ["u", "v", "u"]}
    source = pd.DataFrame({name: pd.Categorical(values, ordered=True) for name, values in columns.items()})
    source.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_data(tmp_path / "a.parquet").reset_index(drop=True), source)


@pytest.mark.parametrize("code", [-99.9, 99999999, 1e30])
@pytest.mark.parametrize("dtype", ["float32", "float64", "Float32", "object", "category"])
def test_codes_rounded_to_single_precision(code, dtype):
    frame = pd.DataFrame({"a": np.float32([1.5, code]).astype(float)}).astype(dtype)
    assert apply_na_values(frame, code)["a"].isna().tolist() == [False, True]


def test_values_near_a_code_stay():
    frame = pd.DataFrame({"a": [1e8, 99999999, -99.9001, -99.900002]})
    assert apply_na_values(frame, [99999999, -99.9])["a"].isna().tolist() == [False, True, False, True]


def test_a_reader_holds_back_the_warnings_of_its_own_thread_only():
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        with reading_as("a file"):
            warnings.warn("no default style", stacklevel=1)
            pool.submit(warnings.warn, "from elsewhere").result()
        assert warnings.filters == filters
    assert [str(warning.message) for warning in caught] == ["from elsewhere"]


def test_a_readers_doubt_about_text_is_passed_on():
    with pytest.warns(LavpyWarning, match="may be misread"), reading_as("a file"):
        warnings.warn("could not be decoded", UnicodeWarning, stacklevel=1)


ESCAPED = {"a_x000D_": "a", "b_x0020_c": "b c", "_x005F_x000D_": "_x000D_", "x005F_": "x005F_", "_xD83D__xDE00_": "😀"}


@pytest.mark.parametrize("is_shared", [False, True])
def test_escapes_in_xlsx_text(tmp_path, is_shared):
    """Excel keeps texts in a table of shared strings, and other programs in the cells."""
    pytest.importorskip("openpyxl")
    texts, main = ["my_x0020_label", *ESCAPED], 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    cell = '<c t="s"><v>{0}</v></c>' if is_shared else '<c t="inlineStr"><is><t>{1}</t></is></c>'
    rows = "".join(f"<row>{cell.format(*numbered)}</row>" for numbered in enumerate(texts))
    pd.DataFrame().to_excel(tmp_path / "empty.xlsx", sheet_name="My_x0020_data")
    with zipfile.ZipFile(tmp_path / "empty.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet {main}><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst {main}>{''.join(f'<si><t>{text}</t></si>' for text in texts)}</sst>"
    kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    declaration = b'<Override PartName="/xl/sharedStrings.xml" ContentType="' + kind + b'"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"</Types>", declaration)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    assert read_data(tmp_path / "a.xlsx", sheet="My data").to_dict("list") == {"my label": list(ESCAPED.values())}


@pytest.mark.parametrize("name", ["ascii.rds", "ascii_hexadecimal.rds"])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_rs_text_format_keeps_numbers_gaps_and_escapes(tmp_path, name, line_end):
    pytest.importorskip("rdata")
    (tmp_path / name).write_bytes((FILES / name).read_bytes().replace(b"\n", line_end))
    data = read_data(tmp_path / name)
    assert data.iloc[1].isna().all()
    expected = {"x": [0.1, -np.inf, 1e-300], "n": [1, -7, 2], "note": ["é b?", "", '\\?\n"q"']}
    assert data.dropna().to_dict("list") == expected


@pytest.mark.parametrize("name", ["session.RData", "session_ascii.RData"])
def test_a_workspace_may_hold_anything_beside_the_data(name):
    """It has a lavaan fit, a linear model, compiled code, environments, a long formula and a thousand numbers."""
    pytest.importorskip("rdata")
    assert read_data(FILES / name).to_dict("list") == {"x": [1, 2, 4, 5], "y": [1.5, 2, 5, 4]}


def test_a_fit_says_where_reading_options_go(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    with pytest.raises(DataError, match=r"header_row=.*Reading options go to lavpy\.read_data"):
        lavpy.sem("V1 ~ V2", tmp_path / "a.csv")
