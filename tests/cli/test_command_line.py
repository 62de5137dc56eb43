import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import lavpy
from lavpy.cli.main import main

MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, hs):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.lav").write_text(MODEL)
    hs.to_csv("data.csv", index=False)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_text_is_the_summary(run, hs):
    summary = lavpy.sem(MODEL, hs, estimator="eRBM").summary(fit_measures=True)
    assert run("fit model.lav data.csv --estimator eRBM --fit-measures") == (0, str(summary), "")


def test_csv_is_the_table_of_estimates(run, hs):
    _, out, _ = run("fit model.lav data.csv --format csv --type cfa --group school --group-equal loadings")
    expected = lavpy.cfa(MODEL, hs, group="school", group_equal="loadings").parameter_estimates()
    table = pd.read_csv(io.StringIO(out))
    assert table.est.tolist() == pytest.approx(expected.est.tolist())
    assert table.op.tolist() == expected.op.tolist()
    assert table.group_label.unique().tolist() == ["Pasteur", "Grant-White"]


def test_the_small_sample_switch(run, hs):
    table = pd.read_csv(io.StringIO(run("fit model.lav data.csv --small-sample --format csv")[1]))
    expected = lavpy.sem(MODEL, hs, small_sample=True).parameter_estimates()
    assert table.ci_upper.tolist() == pytest.approx(expected.ci_upper.tolist())


def test_json_is_strict_and_versioned(run, hs):
    result = json.loads(run("fit model.lav data.csv --format json")[1], parse_constant=pytest.fail)
    assert (result["format"], result["converged"], result["parameters"][0]["z"]) == (1, True, None)
    assert result["fit_measures"]["chisq"] == pytest.approx(lavpy.sem(MODEL, hs).fit_measures()["chisq"])


@pytest.mark.parametrize(
    ("style", "start"), [("html", "<!DOCTYPE html>"), ("markdown", "**lavpy"), ("latex", "% Needs")]
)
def test_markup(run, style, start):
    assert run(f"fit model.lav data.csv --format {style}")[1].startswith(start)


def test_a_group_label_is_no_spreadsheet_formula(run, hs):
    hs.assign(school=hs.school.map({"Pasteur": "=1+1", "Grant-White": "@x"})).to_csv("data.csv", index=False)
    table = pd.read_csv(io.StringIO(run("fit model.lav data.csv --format csv --group school")[1]))
    assert table.group_label.unique().tolist() == ["'=1+1", "'@x"]


def test_compare(run, hs):
    table = pd.read_csv(io.StringIO(run("compare model.lav data.csv --estimators ML,iRBM --format csv")[1]))
    assert table.iRBM.tolist() == pytest.approx(lavpy.sem(MODEL, hs, estimator="iRBM").coef().tolist())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_check_needs_no_data(run, tmp_path, encoding):
    (tmp_path / "model.lav").write_text("größe =~ a + b + c\r\n", encoding)
    code, out, _ = run("check model.lav --format json")
    rows = json.loads(out)["parameters"]
    assert (code, rows[0]["lhs"], [row["free"] for row in rows]) == (0, "größe", [0, 1, 2, 3, 4, 5, 6])


def test_plot(run, tmp_path, figures):
    assert run("fit model.lav data.csv --plot paths.svg --group school")[0] == 0
    assert sorted(path.name for path in tmp_path.glob("*.svg")) == ["paths-1.svg", "paths-2.svg"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit absent.lav data.csv", "'absent.lav' cannot be read"),
        ("fit model.lav absent.csv", "absent.csv"),
        ("fit data.csv model.lav", "model file comes first"),
        ("fit model.lav data.csv --estimator iRMB", "iRBM"),
        ("fit model.lav data.csv --group scool", "school"),
        ("fit model.lav data.csv --format csv --fit-measures", "json"),
    ],
)
def test_bad_input_exits_with_2(run, line, words):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert err.startswith("lavpy: error: ")
    assert words in err


def test_no_convergence_exits_with_3(run, tmp_path):
    (tmp_path / "model.lav").write_text("f =~ NA*x1 + x2 + x3")
    for line in ("fit model.lav data.csv --estimator eRBM", "compare model.lav data.csv"):
        code, out, err = run(line)
        assert (code, bool(out)) == (3, True)
        assert err.startswith("lavpy: warning: ")


def test_as_a_program():
    done = subprocess.run([sys.executable, "-m", "lavpy", "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"lavpy {lavpy.__version__}\n"


def test_a_repeated_flag_adds_to_its_list(run):
    start = "fit model.lav data.csv --group school --group-equal loadings"
    assert run(f"{start} --group-equal intercepts") == run(f"{start},intercepts")


def test_equalities_cannot_be_checked_without_groups(run):
    code, _, err = run("check model.lav --group-equal loadings")
    assert code == 2
    assert "--ngroups" in err


def test_each_level_gets_a_diagram(run, tmp_path, figures):
    (tmp_path / "model.lav").write_text("level: 1\n x1 ~ x2\n level: 2\n x1 ~~ x1")
    code, out, _ = run("fit model.lav data.csv --cluster agemo --plot paths.svg")
    assert (code, "Level 2" in out) == (0, True)
    pictures = {path.name: path.read_text() for path in tmp_path.glob("*.svg")}
    assert {name: "<!-- x2 -->" in text for name, text in pictures.items()} == {
        "paths-level1.svg": True,
        "paths-level2.svg": False,
    }


@pytest.mark.parametrize("start", ["fit model.lav data.csv", "efa data.csv --ov-names x1,x2,x3"])
@pytest.mark.parametrize("file", ["absent/a.svg", "a.unknown"])
def test_a_plot_that_fails_costs_no_output(run, figures, start, file):
    code, out, err = run(f"{start} --plot {file}")
    assert (code, out) == (2, run(start)[1])
    assert f"cannot be saved as '{Path(file)}'" in err


def test_a_plot_that_is_not_drawn_is_reported(run, tmp_path):
    (tmp_path / "model.lav").write_text("f =~ NA*x1 + x2 + x3")
    assert "No diagram was saved" in run("fit model.lav data.csv --estimator eRBM --plot a.svg")[2]


def test_paths_in_the_home_folder(run, tmp_path, monkeypatch, figures):
    pytest.importorskip("openpyxl")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert run("fit ~/model.lav ~/data.csv --plot=~/a.svg --output=~old.xlsx") == (0, "", "")
    assert {"a.svg", "~old.xlsx"} <= {path.name for path in tmp_path.iterdir()}


def test_advice_comes_with_its_flag(run, tmp_path, hs):
    hs.loc[0, "x1"] = -99
    (tmp_path / "data.csv").write_text("Pupils\n" + hs.to_csv(index=False))
    flags = re.findall(r"\(As flags: (.*)\)", run("fit model.lav data.csv")[2])
    assert flags[:2] == ["--header-row 2", "--na-values=-99"]
    assert run(f"fit model.lav data.csv {' '.join(flags[:2])}")[2] == ""
