"""Titles, headers of several rows, and first cases that resemble either."""

import warnings

import pytest

from lavpy.files.reading import read_data


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    """Read comma-separated lines as text or as a workbook, and give the frame and its warnings."""

    def write_and_read(text, **options):
        path = tmp_path / f"data.{request.param}"
        if request.param == "csv":
            path.write_text(text)
        else:
            book = pytest.importorskip("openpyxl").Workbook()
            for line in text.splitlines():
                book.active.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
            book.save(path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return read_data(path, **options), " ".join(str(warning.message) for warning in caught)

    return write_and_read


def cases(pattern):
    answers = ["Agree", "Neutral", "Disagree"]
    return "".join(pattern.format(id=100 + i, n=i % 5, word=answers[i % 3]) + "\n" for i in range(30))


@pytest.mark.parametrize(
    ("header", "pattern", "names"),
    [
        ("ID,Smoker,Rate,,\n,Response,q1,q2,q3", "{id},Yes,{word},{word},{n}", "ID Smoker q1 q2 q3"),
        ("ID,Smoker,Rate,,\n,Response,1,2,3", "{id},Yes,{n},{n},{n}", "ID Smoker Rate_1 Rate_2 Rate_3"),
        ("ID,Rate,,\n,1,2,3", "{id},{n},{n},{n}", "ID Rate_1 Rate_2 Rate_3"),
        ("Smoker,q1\nResponse,Response", "Yes,{word}", "Smoker q1"),
        ("ID,Now,,Then,\n,a,b,a,b", "{id},{n},{n},{n},{n}", "ID Now_a Now_b Then_a Then_b"),
        ("ID,Rate,,,,\n,a,b,c,d,e", "{id},{n},{n},{n},{n},{n}", "ID a b c d e"),
        ("ID,Job,,Age\n,Response,Other,Open-Ended Response", "{id},{word},x,{n}", "ID Job Other Age"),
        ("ID,Smoker,q1\n,Response,Response", "{id},Yes,{word}", "ID Smoker q1"),
        ("ID,q1\n,Response", "{id},{n}", "ID q1"),
        ("ID,Raucher,q1\n,Antwort,Antwort", "{id},Ja,{word}", "ID Raucher q1"),
        ("StartDate,Q1,Q2\nStart Date,1,2", "2020-01-01,{n},{n}", "StartDate Q1 Q2"),
        ("V1,Q1,Q2\nResponseID,1,2", "R_{id},{n},{n}", "V1 Q1 Q2"),
        ("Progress,Q1,Q2\nProgress,1,2", "100,{n},{n}", "Progress Q1 Q2"),
        ('Q1,Q2\n1,2\n{"ImportId":"QID1"},{"ImportId":"QID2"}', "{n},{n}", "Q1 Q2"),
        ('Q1,Q2\nWhy?,How?\n{"ImportId":"QID1"},{"ImportId":"QID2"}', "{word},{word}", "Q1 Q2"),
        ("Scores\n\na,b,c", "{id},{n},{n}", "a b c"),
        ("a,b,c\n,-,-", "{id},{n},{n}", "a b c"),
        ("Wave,2\na,b,c", "{id},{n},{n}", "a b c"),
        ("Scores,,\nWave 2,,\n,,\na,b,c", "{id},{n},{n}", "a b c"),
        (",Visual,,Verbal,\nid,a,b,c,d", "{id},{n},{n},{n},{n}", "id a b c d"),
    ],
)
def test_rows_besides_the_names_are_left_out_and_reported(read, header, pattern, names):
    frame, said = read(f"{header}\n{cases(pattern)}")
    assert (list(frame), len(frame)) == (names.split(), 30)
    assert "header_row=" in said
    if pattern.endswith("{n}"):
        assert frame.iloc[:, -1].tolist() == [0, 1, 2, 3, 4] * 6


@pytest.mark.parametrize("word", ["n/a", "N/A", "-", "missing", "NULL"])
def test_a_first_case_without_answers_is_a_case(read, word):
    frame, said = read(f"x1,x2,x3,\n{word},{word},{word},dropout\n" + cases("{n},{n},{n},ok"))
    assert list(frame) == ["x1", "x2", "x3", "V4"]
    assert frame["x1"].isna().tolist() == [True] + [False] * 30
    assert f"na_values=['{word}']" in said


@pytest.mark.parametrize(("first", "pattern"), [("ill,ill,ill,left", "{n},{n},{n},ok"), ("", "{word},{word},Yes,ok")])
def test_a_case_in_words_does_not_displace_a_header_with_a_gap(read, first, pattern):
    assert list(read(f"x1,x2,x3,\n{first}\n{cases(pattern)}")[0]) == ["x1", "x2", "x3", "V4"]


@pytest.mark.parametrize("captions", ["Number,Years,1,2,3", "0,How old?,1,2,3"])
def test_doubtful_captions_stay_and_are_reported(read, captions):
    frame, said = read(f"id,age,q1,q2,q3\n{captions}\n" + cases("{id},{n},{n},{n},{n}"))
    assert len(frame) == 31
    assert "suggest a second header" in said


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ("a,b,c\n,Agree,Neutral", {}),
        ("\n\na,b,c\n1,Unsure,Agree", {}),
        ("a,b,c\nskip,skip,skip", {"na_values": "skip"}),
        ("Title\na,b,c\n1,Agree,Agree", {"header_row": 2}),
    ],
)
def test_plain_first_cases_pass_without_a_word(read, start, options):
    frame, said = read(f"{start}\n" + cases("{id},{word},{word}"), **options)
    assert (list(frame), len(frame), said) == (["a", "b", "c"], 31, "")


@pytest.mark.parametrize(
    "text",
    [
        "a b c\n1\t2\t3\n4\t5\t6\n",
        "a  b\tc\n1\t2\t3\n4\t5\t6\n",
        "a b c\n1\t2\t3\t\n4\t5\t6\t\n",
        "a b c\n1\tvan Dam\t3\n4\t\t6\n",
        '"a" "b" "c"\n"1"\t1\t2\t3\n"2"\t4\t5\t6\n',
        "a b c\n1\t\t2\t3\n4\t\t5\t6\n",
        "a\tb\tc\n1 2 3\n4 5 6\n",
        "a b c\n1\t2 3\n4\t5\t6\n",
    ],
)
def test_tabs_and_spaces_together(tmp_path, text):
    (path := tmp_path / "data.txt").write_text(text)
    frame = read_data(path)
    assert (list(frame), frame["a"].tolist(), frame["c"].tolist()) == (["a", "b", "c"], [1, 4], [3, 6])
