"""`read_table`: each re-saving of a table gives the clean file's frame, or an error that names the cause."""

import gzip
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from pandas.testing import assert_frame_equal
from report import PUBLIC_DATA

from podag_stats._base.errors import PodagError, PodagWarning
from podag_stats._read.files import read_table, source

CLEAN = pd.DataFrame(
    {
        "größe": [1.25, np.nan, -0.5, 1e-9],
        "a b": [3, -4, 5, 1200],
        "007": ["café", "high, dose", 'a "b"', "None"],
        "ok": [True, False, False, True],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


def saved(**options):
    return CLEAN.to_csv(**{"index": False, "lineterminator": "\n", **options})


@pytest.fixture
def read(tmp_path):
    """Write text, bytes or a dict of sheets to a file whose name says nothing, and read it."""

    def write_and_read(contents, **options):
        path = tmp_path / "table"
        if isinstance(contents, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in contents.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, **options)

    return write_and_read


RESAVED = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(TEXT.encode()),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no final newline": TEXT.rstrip(),
    "tabs": saved(sep="\t"),
    "bars": saved(sep="|"),
    "semicolons": saved(sep=";"),
    "decimal commas": saved(sep=";", decimal=","),
    "tabs and decimal commas": saved(sep="\t", decimal=","),
    "quoted decimal commas": saved(decimal=","),
    "all quoted": saved(quoting=1),
    "excel hint": "sep=;\n" + saved(sep=";"),
    "title": "Trial 7\n\n" + TEXT,
    "padded title": "Trial 7,,,\n,,,\n" + TEXT,
    "title with commas": "Trial 7, spring, final\n" + saved(sep=";", decimal=","),
    "title like row names": "Trial 7, spring, final\n" + TEXT,
    "long preamble": "# a remark\n" * 60 + "Exported,2024\n" + TEXT,
    "empty rows": "\n" + TEXT.replace("\n", "\n\n  \n,,,\n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "trailing separators below the header": TEXT.replace("\n", ",\n").replace("ok,", "ok"),
    "trailing separator in the header": TEXT.replace("ok", "ok,"),
    "padded cells": saved(sep=";").replace(";", " ; ").replace('" ;', '";'),
    "typographic minus": TEXT.replace(",-", ",\u2212"),
    "decomposed accent": TEXT.replace("é", "e\u0301"),
    **{f"missing as {mark}": saved(na_rep=mark) for mark in ("NA", "NaN", ".", "#N/A")},
}


@pytest.mark.parametrize("how", RESAVED)
def test_resaved_text(read, how):
    assert_frame_equal(read(RESAVED[how]), CLEAN, check_exact=True)


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ('"","x","y"\n"1",0.5,"a"\n"2",NA,"b"\n', [1, 2]),
        ('"x" "y"\n"s1" 0.5 "a"\n"s2" NA "b"\n', ["s1", "s2"]),
        ('"x" "y"\n"1" 0,5 "a"\n"1.1" NA "b"\n', ["1", "1.1"]),
        ('"x","y"\n"4",0.5,"a"\n"9",NA,"b"\n', [4, 9]),
        ('"";"x";"y"\n"01";0,5;"a"\n"02";NA;"b"\n', ["01", "02"]),
        ("x\ty\n1\t0.5\ta\n2\tNA\tb\n", [1, 2]),
        (",x,y\n0,0.5,a\n0,,b\n", [0, 0]),
        ("Unnamed: 0,x,y\n0,0.5,a\n1,,b\n", [0, 1]),
        ("Title,,\n,x,y\n0,0.5,a\n1,,b\n", [0, 1]),
    ],
)
def test_row_names_become_the_index(read, text, index):
    assert_frame_equal(read(text), pd.DataFrame({"x": [0.5, np.nan], "y": ["a", "b"]}, index=index))


@pytest.mark.parametrize(
    ("contents", "options", "expected"),
    [
        ('"x" "y"\n"1" 1 "a \\"b\\""\n"2" 2 "c"\n', {}, {"x": [1, 2], "y": ['a "b"', "c"]}),
        ("Sales\nid,2020,2021\na,1,2\nb,3,4\n", {}, {"id": ["a", "b"], "2020": [1, 3], "2021": [2, 4]}),
        ("NA,1\n1,2\n", {}, {"NA": [1], "1": [2]}),
        ("x\n1\n2\n", {}, {"x": [1, 2]}),
        ("x,y\n9007199254740993,Inf\n1,-inf\n", {}, {"x": [2**53 + 1, 1], "y": [np.inf, -np.inf]}),
        ("x,y\n1_0,AA\n2_0,Aa\n", {}, {"x": ["1_0", "2_0"], "y": ["AA", "Aa"]}),
        ("x,y\n1,TRUE\n2,\n", {}, {"x": [1, 2], "y": [True, pd.NA]}),
        ("x;y\n1,250;2,500\n", {}, {"x": [1.25], "y": [2.5]}),
        ("x\ty\n1,250\t2\n", {"decimal": ","}, {"x": [1.25], "y": [2]}),
        ("x\ty\n1,250\t2\n", {"decimal": ".", "sep": r"\t"}, {"x": [1250], "y": [2]}),
        ("x;y\n1.234,5;1\u00a0000\n", {"decimal": ","}, {"x": [1234.5], "y": [1000]}),
        ("x:y\n1:2\n", {"sep": ":"}, {"x": [1], "y": [2]}),
        ("0.5,1.5\n1,2\n", {"header_line": 1.0}, {"0.5": [1], "1.5": [2]}),
        ('"A" study\nx,y\n1,2\n', {"header_line": 2}, {"x": [1], "y": [2]}),
        ("x,y\n01,1\n2,2\nX,3\n", {"text_columns": "x"}, {"x": ["01", "2", "X"], "y": [1, 2, 3]}),
        ("доза,y\n1,2\n".encode("cp1251"), {"encoding": "cp1251"}, {"доза": [1], "y": [2]}),
        ({"a": [["x", 2020], [1.234, "1,5"]]}, {"decimal": ","}, {"x": [1.234], "2020": [1.5]}),
        ({"a": [["x", "y"], [1, 2]], "b": [["x", "y"], [3, 4]]}, {"sheet": "b"}, {"x": [3], "y": [4]}),
    ],
)
def test_values(read, contents, options, expected):
    frame = read(contents, **options)
    assert {name: frame[name].tolist() for name in frame} == expected


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("x,y,x\n1,2,3\n", "repeats 'x'"),
        ("x,y\n1,2\n\n3,oops\n5,6\n", "Column 'y' holds numbers, but 'oops' on line 4"),
        ('x,y\n"a\nb",2\nc,3\nd,<0.1\n', "'<0.1' on line 5"),
        ("x,y\n" + "1,ND\n" * 9 + "1,0.1\n1,0.2\n1,0.3\n", "'ND' on line 2"),
        ("x,y\n1,5%\n2,7%\n", "'5%' on line 2"),
        ("x,y\nkg,cm\n1,2\n3,4\n", "units"),
        ("x;y\n1,5;2,5\n1.5;3\n", "'1.5' on line 3.*one decimal mark"),
        ("x\ty\n1,250\t2\n", "'1,250'.*line 2.*decimal="),
        ("x;y\n1.250;2\n", "'1.250'.*decimal="),
        ("x,y,z\n1,2,3\n4,5\n", "Line 3 has 2 fields"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields"),
        ("x,y\n1,2,5\n2,3,5\n", "Line 2 has 3 fields"),
        ("x\ty\n0.5\t1\t2\n0.7\t3\t4\n", "Line 2 has 3 fields"),
        ("x,y,\n1,2,3\n4,5,6\n", "Column 3 has no name"),
        ("x,,,\n4,2,3,1\n4,5,6,7\n", "Column 2 has no name"),
        ("a,0.5,2\nb,1.5,3\n", "looks like data"),
        ('x,y\n1,2\n3,"4\n5,6\n', "Line 3 cannot be split"),
        ("id,x\na,1\nb,2\nc,4\nTotal,7\n", "line 5.*totals"),
        ("x,y\n", "no rows"),
        ("\n \n", "empty"),
        ("é,y\n".encode() + b"\xe9,1\n", "Line 2.*encoding="),
        ("доза,y\n1,2\n".encode("cp1251"), "encoding="),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], "gzip file is damaged"),
        (b"PK\x03\x04\0\0", "workbook is damaged"),
        (b"PAR1\0\0", "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"\x89PNG\r\n\x1a\n\0\0", "neither text"),
        ({"a": [["x", "x"], [1, 2]]}, "repeats 'x'"),
        ({"a": [["x", "y"], [1, 2], [], [3, "#DIV/0!"], [5, 6]]}, "'#DIV/0!' on row 4"),
        ({"a": [["x", "y"], [1, 2]], "b": [["x", "y"], [3, 4]]}, "sheets 'a', 'b'.*sheet="),
    ],
)
def test_refusals(read, contents, message):
    with pytest.raises(PodagError, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sep": ", "}, "one character"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": "klingon"}, "encoding must"),
        ({"header_line": 2.5}, "whole number"),
        ({"header_line": 99}, "that line is empty"),
        ({"sheet": "a"}, "does not apply"),
        ({"text_columns": ["okk"]}, "Did you mean 'ok'"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(PodagError, match=message):
        read(TEXT, **options)


def test_only_local_files(tmp_path):
    (tmp_path / "trial.csv").write_text("x,y\n1,2\n")
    for path, message in [
        ((tmp_path / "trial.csv").as_uri(), "Only local files"),
        (tmp_path / "trail.csv", "Did you mean 'trial.csv'"),
        (tmp_path, "readable file"),
        (3, "name of a file"),
    ]:
        with pytest.raises(PodagError, match=message):
            read_table(path)


@pytest.mark.parametrize(("one", "other"), [("Control", "control"), ("AA", "AA.")])
def test_respelt_labels_get_a_warning(read, one, other):
    with pytest.warns(PodagWarning, match=f"'{one}' and '{other}'"):
        assert read(f"x,y\n{one},1\n{other},2\n")["x"].nunique() == 2


def test_workbook_with_notes_a_title_and_a_margin(read):
    rows = [[None, *row] for row in [CLEAN.columns, *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy()]]
    frame = read({"notes": [["About"], ["See the next sheet"]], "data": [["Trial 7"], [], *rows]})
    assert_frame_equal(frame, CLEAN)


@pytest.mark.parametrize("write", [pd.DataFrame.to_excel, pd.DataFrame.to_parquet])
def test_binary_formats_keep_row_names(tmp_path, write):
    frame = CLEAN.set_axis(list("abcd"))
    write(frame, tmp_path / "table.xlsx")
    assert_frame_equal(read_table(tmp_path / "table.xlsx"), frame)


def test_parquet_gets_the_same_checks(tmp_path):
    path = tmp_path / "table.parquet"
    pyarrow.parquet.write_table(pyarrow.table([[1], [2]], names=["x", "x"]), path)
    with pytest.raises(PodagError, match="repeats 'x'"):
        read_table(path)
    pd.DataFrame({"x": ["1.5", None, "2.5", "oops"]}).to_parquet(path)
    with pytest.raises(PodagError, match="'oops' on row 4"):
        read_table(path)
    assert read_table(path, text_columns="x")["x"][3] == "oops"


def test_size_limit_holds_after_decompression(tmp_path, monkeypatch):
    frame = pd.DataFrame(np.zeros((20_000, 2)), columns=["x", "y"])
    frame.to_csv(tmp_path / "big.csv")
    frame.to_csv(tmp_path / "small.csv.gz", index=False)
    frame.to_parquet(tmp_path / "small.parquet")
    with zipfile.ZipFile(tmp_path / "small.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 200_000)
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    for path in tmp_path.iterdir():
        assert (path.stat().st_size > 100_000) == (path.name == "big.csv")
        with pytest.raises(PodagError, match="limit of 100,000 bytes"):
            read_table(path)


def random_frame(rng):
    n_rows = rng.integers(4, 30)
    makers = [
        lambda: rng.normal(size=n_rows) * 10.0 ** rng.integers(-9, 9),
        lambda: rng.integers(-5, 2000, n_rows),
        lambda: rng.choice(["a", "b c", "d,e", "f;g", 'h"i', "j\nk"], n_rows),
        lambda: np.where(rng.random(n_rows) < 0.3, np.nan, rng.normal(size=n_rows)),
    ]
    kinds = [0, *rng.integers(4, size=rng.integers(2, 6))]
    return pd.DataFrame({f"v {position}": makers[kind]() for position, kind in enumerate(kinds)})


def test_random_tables_round_trip(read):
    rng = np.random.default_rng(0)
    for _ in range(150):
        frame = random_frame(rng)
        text = frame.to_csv(
            sep=str(rng.choice(list(",;\t"))),
            decimal=str(rng.choice(list(".,"))),
            na_rep=str(rng.choice(["", "NA", "."])),
            index=bool(rng.integers(2)),
        )
        title = rng.choice(["", "A title\n", "A title\n\nExported,today\n\n"])
        assert_frame_equal(read((title + text).encode(rng.choice(["utf-8", "utf-16"]))), frame, check_exact=True)


def test_a_lost_or_extra_field_is_always_refused(read):
    rng = random.Random(0)
    for _ in range(300):
        width, sep = rng.randint(2, 6), rng.choice(",;\t")
        cells = rng.choice([["1", "2", "3", "40"], ["0.5", "1", "NA"], ["a", "b", "c", "d", "e"]])
        rows = [[f"v{column}" for column in range(width)]]
        rows += [rng.choices(cells, k=width) for _ in range(rng.randint(3, 8))]
        row = rng.choice(rows[1:])
        row[-1:] = rng.choice([[], [row[-1], cells[0]]])
        with pytest.raises(PodagError, match="field"):
            read("\n".join(map(sep.join, rows)))


def test_any_text_gives_a_frame_or_a_podag_error(read):
    rng = random.Random(1)
    outcomes = set()
    for _ in range(600):
        text = "".join(rng.choices([*'\n\n\n,,;\t "xy12.', "NA", "1,5"], k=rng.randint(1, 25)))
        try:
            outcomes.add(read(text).columns.is_unique)
        except PodagError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="the example data sets are not beside the checkout")
def test_real_tables_read_as_in_pandas():
    paths = sorted(PUBLIC_DATA.glob("*/*.csv*"))
    assert paths
    for path in paths:
        found, expected = read_table(path), pd.read_csv(path)
        assert found.dtypes.equals(expected.dtypes)
        np.testing.assert_allclose(found.select_dtypes("number"), expected.select_dtypes("number"), rtol=1e-12)
        assert_frame_equal(found.select_dtypes(exclude="number"), expected.select_dtypes(exclude="number"))
