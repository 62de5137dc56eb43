import io
from functools import partial

import pandas as pd
import pytest

import lavpy
from lavpy.cli.main import main

openpyxl = pytest.importorskip("openpyxl")
MODEL = "f =~ x1 + x2 + x3 + x4"

read = partial(pd.read_excel, engine="openpyxl")


def test_every_table_has_a_sheet_and_text_stays_text(hs, tmp_path):
    hs["school"] = hs.school.map({"Pasteur": "#N/A", "Grant-White": "=1+1\a"})
    fit = lavpy.cfa(MODEL, hs, group="school")
    fit.to_excel(path := tmp_path / "fit.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Estimates", "Standardized", "Fit measures", "R-squared", "Parameter table", "Status"]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"=~", "#N/A", "=1+1_x0007_"} <= {cell.value for cell in cells}
    assert not {"f", "e"} & {cell.data_type for cell in cells}
    assert read(path).est.tolist() == pytest.approx(fit.parameter_estimates().est.tolist(), rel=1e-14)
    assert fit.update(read(path, "Parameter table")).coef().tolist() == pytest.approx(fit.coef().tolist(), abs=1e-4)


@pytest.mark.parametrize(("name", "message"), [("fit.csv", "ends in .xlsx"), ("absent/fit.xlsx", "cannot be saved")])
def test_a_bad_path_is_refused(hs, tmp_path, name, message):
    with pytest.raises(lavpy.OptionError, match=message):
        lavpy.cfa(MODEL, hs).to_excel(tmp_path / name)


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_the_command_line_writes_a_workbook(command, hs, tmp_path, monkeypatch, capsysbinary):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.lav").write_text(MODEL)
    hs.to_excel("data.xlsx", index=False)
    call = [command, "model.lav", "data.xlsx"]
    assert main([*call, "--output", "out.xlsx"]) == main([*call, "--format", "xlsx"]) == 0
    saved = read("out.xlsx")
    assert saved.op[0] == "=~"
    assert saved.equals(read(io.BytesIO(capsysbinary.readouterr().out)))
    assert main([*call, "--output", "data.xlsx"]) == main([*call, "--output", "out.xlsx", "--format", "csv"]) == 2
