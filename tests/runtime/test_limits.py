"""A small input never stands for a large cost: it is read cheaply, or refused at once."""

import io
import struct
import zipfile

import openpyxl
import pytest
from support import model

from runtime import limits, read_graph
from runtime.errors import InputError
from runtime.fitting.cases import read_cases
from runtime.reading.sheets import from_workbook

ROWS = [["source", "target"], ["a", "b"], ["b", "c"], ["c", "a"]]


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def xlsx(change):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    change(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(more):
    table = "".join(ods_row("".join(map(ods_cell, row))) for row in ROWS) + more
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f'<office:spreadsheet><table:table table:name="May">{table}</table:table></office:spreadsheet>'
    content = f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": content,
        }
    )


def ods_row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def ods_cell(text, times=1):
    value = f' office:value-type="string"><text:p>{text}</text:p></table:table-cell>' if text else "/>"
    return f'<table:table-cell table:number-columns-repeated="{times}"{value}'


def stray(address):
    return lambda book: book.active.__setitem__(address, "x")


def xlsb():
    records = [(0, 0), (2, 0), (0, 1048575), (1, 500), (2, 78)]  # rows, numbers, and one blank cell
    return zipped({"xl/worksheets/sheet1.bin": b"".join(struct.pack("<BBI8x", kind, 12, at) for kind, at in records)})


REFUSED = {
    "stray": (lambda: xlsx(stray("CA1048576")), "up to CA1048576 of xl/worksheets/sheet1.xml"),
    "on another sheet": (lambda: xlsx(lambda book: book.create_sheet().cell(9999, 9999, 1)), "NTO9999 .*sheet2"),
    "binary": (xlsb, "up to CA1048576"),
    "ods stray": (
        lambda: ods(ods_row(ods_cell(""), 1048571) + ods_row(ods_cell("", 78) + ods_cell("x"))),
        "up to CA1048576 of the sheet 'May'",
    ),
    "ods repeats": (lambda: ods(ods_row(ods_cell("x", 1024), 1048572)), "up to AMJ1048576"),
    "ods spaces": (lambda: ods(ods_row(ods_cell('<text:s text:c="2000000000"/>'))), "up to A5"),
    "tightly packed": (lambda: zipped({"xl/sharedStrings.xml": b" " * 2**25}), "once unpacked"),
    "damaged": (lambda: zipped({"xl/worksheets/sheet1.xml": "<row><c r='7'>"}), "damaged"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_costly_workbook_is_refused_before_it_is_opened(name, monkeypatch):
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        from_workbook(content(), None)


def test_far_cells_without_values_cost_nothing():
    styled = xlsx(lambda book: setattr(book.active["XFD1048576"], "number_format", "0.0"))
    padded = ods(ods_row(ods_cell("", 16384), 1048572))  # as LibreOffice ends a sheet
    for content in (styled, padded):
        assert list(from_workbook(content, None).rows) == list(enumerate(ROWS, 1))


def test_a_stray_cell_within_the_limit_keeps_its_row():
    assert list(from_workbook(xlsx(stray("C50000")), None).rows)[-1] == (50000, ["", "", "x"])


def test_deep_nesting_is_read(tmp_path):
    depth, links = 100_000, '<edge source="a" target="b"/>'
    texts = (
        "graph [ edge [ source 1 target 2 ] " + "x [ " * depth + "] " * depth + "]",
        f"<graphml><graph>{links}{'<x>' * depth}{'</x>' * depth}</graph></graphml>",
    )
    for text in texts:
        (tmp_path / "g").write_text(text)
        assert read_graph(tmp_path / "g").edges == 1


MANY = range(7100)
GRAPHS = {
    "attributes": "graph [" + "".join(f" node [ id {n} a{n} 1 ]" for n in MANY) + " ]",
    "defaults": "<graphml>"
    + "".join(f'<key id="{n}"><default>1</default></key>' for n in MANY)
    + "<graph>"
    + "".join(f'<node id="{n}"/>' for n in MANY)
    + "</graph></graphml>",
    "Pajek": "*Vertices 999999999\n*Edges\n1 2\n",
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n999999999 999999999 1\n1 2 1\n",
    "UCINET": "dl n=999999999 format=edgelist1\ndata:\n1 2\n",
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_file_that_declares_too_much(name, tmp_path):
    (tmp_path / "g").write_text(GRAPHS[name])
    with pytest.raises(InputError, match="above the limit"):
        read_graph(tmp_path / "g")


def test_a_recording_that_repeats_too_often(tmp_path):
    (tmp_path / "c.csv").write_text("time,source,target\n0,a,b\n20,b,c\n")
    network = {"file": str(tmp_path / "c.csv"), "replay": {"lasts": 20, "per_unit": 1e12, "repeat": True}}
    with pytest.raises(InputError, match="repeats of the recording.*per_unit"):
        model(network=network, initial={"I": 0.34}).simulate(1)


def test_too_many_rows_of_cases():
    rows = range(limits.CASE_ROWS + 1)
    with pytest.raises(InputError, match="rows of case data: 100,001"):
        read_cases({"t": rows, "n": rows}, ["n"], False, None, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate m.toml --runs 2 --workers 1025", "workers: 1,025"),
        ("simulate m.toml --runs 2000000 --networks 1000001", "networks: 1,000,001"),
        ("fit m.toml c.csv --estimate tau --observe n=I --starts 1001", "starting points of a fit: 1,001"),
        ("fit m.toml c.csv --estimate tau --observe n=I --posterior 1000001", "--posterior: 1,000,001"),
    ],
)
def test_options_have_limits(arguments, message, netderive, tmp_path):
    netderive("new", "m.toml")
    (tmp_path / "c.csv").write_text("t,n\n1,5\n2,9\n")
    assert f"{message} is above the limit" in netderive(*arguments.split(), code=2)
