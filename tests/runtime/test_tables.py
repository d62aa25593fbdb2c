"""One table in many spellings gives the same values, or a refusal that names the cause."""

import csv
import io
import random
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from derive.errors import ModelError
from derive.modelfile.networks import NetworkTables
from runtime import read_graph
from runtime.errors import InputError
from runtime.output.tables import csv_text
from runtime.reading.dates import read_dates
from runtime.reading.source import Source
from runtime.reading.table import read_table

STYLES = [(".", ""), (".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'"), (",", "\u202f")]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]


def spelt(value, style, gap=""):
    if value != value:
        return gap
    return f"{value:,.10g}".translate({ord("."): style[0], ord(","): style[1]})


def book(path, rows, top=0, left=0, name="Data"):
    """A workbook with the rows on its second sheet."""
    workbook = openpyxl.Workbook()
    sheet = workbook.create_sheet(name)
    for row, cells in enumerate(rows, top + 1):
        for column, value in enumerate(cells, left + 1):
            sheet.cell(row, column, None if value != value else value)
    workbook.save(path)
    return path


def saved(rng, path, header, rows):
    """As some program or person might keep the table."""
    style, gap, day = rng.choice(STYLES), rng.choice(["", "NA", "n/a", "-"]), rng.choice(DATES)
    if rng.random() < 0.2:
        header, rows = ["", *header], [[str(number), *row] for number, row in enumerate(rows, 1)]
    above = rng.choice([[], [], [["Table 2: as reported"]], [["Survey of 2021"], [], ["Région:", "Nord"]], [["# raw"]]])
    below = rng.choice([[], [], [[], ["Source: the ministry of health"]], [["Total", *[""] * (len(header) - 2), 9.0]]])
    again = [header] * (rng.random() < 0.2)
    rows = [*above, header, *rows[:5], *again, *rows[5:], *below]
    if rng.random() < 0.1:
        return book(path, rows, rng.randrange(3), rng.randrange(3))
    text, pad = io.StringIO(), rng.choice([0, 0, len(header), len(header) + 2])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"]))
    for row in rows:
        cells = [spelt(c, style, gap) if type(c) is float else c.strftime(day) if type(c) is date else c for c in row]
        writer.writerow(cells + [""] * (pad - len(cells)))
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


def test_a_table_in_many_spellings(tmp_path):
    refused = 0
    for seed in range(300):
        rng = random.Random(seed)
        days = [date(2021, 2, 21) + timedelta(day) for day in range(12)]
        counts = [float(rng.randrange(10 ** rng.choice([2, 3, 3, 3 + seed % 5]))) for _ in days]
        counts[rng.randrange(12)] = np.nan
        rates = [round(rng.uniform(0, 9), rng.choice([1, 2, 3])) for _ in days]
        columns = {"date": days, "cases": counts, "rate": rates, "place": rng.choices(["Saint Denis", "Évry"], k=12)}
        header = rng.sample(list(columns), 4)
        path = saved(rng, tmp_path / "table", header, [*zip(*map(columns.get, header), strict=True)])
        try:
            table = read_table(path, wanted=["cases"] * (seed % 2))
            found = [table.numbers(table.find(name), name, name == "cases") for name in ("cases", "rate")]
        except InputError as error:
            assert "thousands" in str(error) and "line" in str(error), seed
            refused += 1
            continue
        np.testing.assert_array_equal(found, [counts, rates], str(seed))
        assert [each.date() for each in read_dates(table.cells(table.find("date")), table.lines)] == days, seed
        assert table.cells(table.find("place")) == columns["place"], seed
        assert [table.kind(table.find(name)) for name in columns] == ["date", "number", "number", "text"], seed
    assert refused < 15


def links_of(graph):
    matrix = graph.to_scipy().tocoo()
    ends = zip(matrix.row, matrix.col, matrix.data, strict=True)
    return {"".join(sorted((graph.names[a], graph.names[b]))): weight for a, b, weight in ends}


def test_links_in_many_spellings(tmp_path):
    refused, pairs = 0, ["ab", "bc", "cd", "de", "ef", "af", "ad", "be"]
    for seed in range(200):
        rng = random.Random(seed)
        wanted = {pair: round(rng.uniform(1, 10 ** (1 + seed % 4)), 2) for pair in pairs}
        rows = [[*pair, "1", weight] for pair, weight in wanted.items()] + [["a", "c", "2", 7.0]] * (seed % 2)
        path = saved(rng, tmp_path / "links", ["source", "target", "survey", "weight"], rows)
        try:
            assert links_of(read_graph(path, where={"survey": 1} if seed % 2 else None)) == wanted, seed
        except InputError as error:
            assert "thousands" in str(error), seed
            refused += 1
    assert refused < 10


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("n\n14\n1.181\n", "thousands"),
        ('day,n\n1,14\n2,"1,181"\n', "thousands"),
        ("day;n\n1;14\n2;1.181\n", "thousands"),
        ("day;n\n1;2,5\n2;1.5\n", "differ in style"),
        ("day,n\n1,14\n2,#DIV/0!\n", "line 3, column 'n' holds the error #DIV/0!"),
        ("day,n\n1,14\n2,1,181\n3,5\n4,6\n", "line 3 has 3 cells"),
        ("rate;n\n0,5;14\n1;1.181\n", [14, 1181]),
        ("day;n\n1;1.181\n2;1.200.300\n", [1181, 1200300]),
        ('day,n\n1,"12,34,567"\n2,5\n', [1234567, 5]),
    ],
)
def test_counts_with_marks(written, text, wanted):
    def counts():
        table = read_table(written(text), ["n"])
        return table.numbers(table.find("n"), "count", whole=True).tolist()

    if isinstance(wanted, list):
        assert counts() == wanted
    else:
        with pytest.raises(InputError, match=wanted):
            counts()


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("0-4,n/k\n5-9,6\n10+,7\n", ["0-4", "5-9", "10+"]),
        ("age,n\n0-4,5\n5-9,6\n10 and over,\n", ["0-4", "5-9", "10 and over"]),
        ("0 to 4,600\n5 to 9,900\n", ["0 to 4", "5 to 9"]),
        ("2021-01-01,\n2021-01-02,4\n2021-01-03,5\n", ["2021-01-01", "2021-01-02", "2021-01-03"]),
        ("Report,March\nage,n\n,-\n0-4,5\n5-9,6\nAll ages,11\n", ["0-4", "5-9"]),
    ],
)
def test_rows_of_data_are_told_from_the_margins(written, text, first):
    assert read_table(written(text)).cells(0) == first


def test_a_frame_is_its_file(written):
    path = written(",date,cases,place\n0,2021-02-21,3,a\n1,2021-02-22,,a\n2,2021-02-23,4.5,a\n3,2021-02-21,1,b\n")
    for data in (path, pd.read_csv(path), pd.read_csv(path, parse_dates=["date"], index_col="date")):
        table = read_table(Source(data, where={"Place": "A"}))
        assert table.cells(table.find("date")) == ["2021-02-21", "2021-02-22", "2021-02-23"]
        np.testing.assert_array_equal(table.numbers(table.find("cases"), "count"), [3, np.nan, 4.5])
    for text in (",a,b,c\na,,1,\nb,1,,2\nc,,2,\n", "from,to,n\na,b,1\nb,c,2\nTotal,,3\n"):
        for data in (path := written(text), pd.read_csv(path), pd.read_csv(path, index_col=0)):
            assert links_of(read_graph(data)) == {"ab": 1, "bc": 2}


def test_our_own_files_are_read_back(written):
    columns = {"t": [0, 1.125, 2e-9], "node": ["=A1", "-x", "@y"], "source": ["", "=A1", "-3"], "R0": [1, np.nan, 2.5]}
    table = read_table(written(csv_text(columns)))
    assert table.names == list(columns)
    assert [table.cells(1), table.cells(2)] == [columns["node"], columns["source"]]
    np.testing.assert_array_equal([table.numbers(0, "time"), table.numbers(3, "R0")], [columns["t"], columns["R0"]])


def test_too_many_rows_are_refused_unless_where_chooses(written):
    path = written("k,n\n" + "a,1\nb,2\n" * 10)
    assert len(read_table(Source(path, where={"k": "a"}), most_rows=10).lines) == 10
    with pytest.raises(InputError, match="limit of 10.*`where`"):
        read_table(path, most_rows=10)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["", "a", "b", "c"], ["a", 0, 1, "#REF!"], ["b", 1, 0, 2], ["c", "#REF!", 2, 0]], "cell F3 .* #REF!"),
        ([[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, "#N/A"], [1, 0, 1, 0]], "cell F4 .* #N/A"),
        ([["source", "target"], ["a", "b"], ["b", "#N/A"], ["c", "a"]], "cell D4 .* #N/A"),
        ([["a", "b", "#DIV/0!"], ["b", "c", 1], ["c", "a", 2]], "cell E2 .* #DIV/0!"),
        ([["", "a", "b", "c"], ["a", 0, 1, "=1+1"], ["b", 1, 0, 2], ["c", "=1+1", 2, 0]], "cell F3 .* #UNCALCULATED!"),
    ],
)
def test_an_error_cell_is_refused_with_its_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_graph(book(tmp_path / "book.xlsx", rows, top=1, left=2))


def test_an_error_counts_only_where_it_is_used(tmp_path):
    path = book(tmp_path / "book.xlsx", [["from", "to", "weight", "z"], ["a", "b", 2, "#REF!"], ["b", "c", 3, "=A1"]])
    assert links_of(read_graph(path)) == {"ab": 2, "bc": 3}
    with pytest.raises(InputError, match="cell D2 holds the error #REF!"):
        read_table(path).numbers(3, "value")


def test_an_error_in_an_open_document(tmp_path):
    def row(*cells):
        kinds = ['calcext:value-type="error"' * cell.startswith("#") for cell in cells]
        cell = '<table:table-cell office:value-type="string" {}><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, kinds, cells))}</table:table-row>"

    rows = row("source", "target") + row("a", "b") + row("b", "#REF!")
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<document><table:table table:name="A">{rows}</table:table></document>')
    with pytest.raises(InputError, match="cell B3 holds the error #REF!"):
        read_graph(tmp_path / "book.ods")


def test_the_keys_of_a_network_file(tmp_path):
    book(tmp_path / "book.xlsx", [["a", "b", 2, "home"], ["b", "c", 3, "home"], ["a", "c", 4, "work"]], name="May")
    keys = {"sheet": "May", "columns": ["source", "target", "weight", "setting"], "where": {"setting": "home"}}
    for network in ({"file": "book.xlsx", **keys}, {"file": {"file": "book.xlsx", **keys}}):
        assert links_of(NetworkTables.of(network, None, tmp_path).graph) == {"ab": 2, "bc": 3}
    with pytest.raises(ModelError, match="choose from 'home', 'work'"):
        NetworkTables.of({"file": "book.xlsx", **keys, "where": {"setting": "bus"}}, None, tmp_path)
    with pytest.raises(ModelError, match="sheet: it also stands within"):
        NetworkTables.of({"file": {"file": "book.xlsx", **keys}, "sheet": "June"}, None, tmp_path)


def test_where_chooses_a_matrix_and_is_no_weight(written):
    stacked = "set,,a,b,c\n" + "".join(f"{s},a,0,{n},0\n{s},b,{n},0,2\n{s},c,0,2,0\n" for s, n in ("x1", "y5"))
    assert links_of(read_graph(written(stacked), where={"set": "y"})) == {"ab": 5, "bc": 2}
    assert links_of(read_graph(written("i,j,survey\na,b,3\nb,c,4\n"), where={"survey": 3})) == {"ab": 1}


@pytest.mark.parametrize("combine", ["sum", "max"])
def test_contacts_have_their_own_lengths(written, combine):
    rng = np.random.default_rng(1)
    begins, lengths, weights = rng.integers(0, 200, 60), rng.integers(0, 25, 60), rng.integers(1, 9, 60)
    columns = {"onset": begins, "terminus": begins + lengths, "tail": ["a"] * 60, "head": ["b"] * 60}
    assert links_of(read_graph(written(csv_text(columns)))) == {"ab": lengths.sum()}
    table = read_graph(written(csv_text(columns | {"weight": weights})), replay={}, combine=combine).timetable
    moments = np.arange(begins.min(), (begins + lengths).max())[:, None]
    heights = getattr(np, combine)(weights * ((begins <= moments) & (moments < begins + lengths)), axis=1)
    totals = [table.totals(end)[0] for end in range(1, len(heights) + 1)]
    np.testing.assert_allclose(totals, heights.cumsum())


def test_lengths_from_dates_and_their_faults(written):
    text = "i,j,onset,terminus\na,b,2021-03-01 09:00,2021-03-01 09:05\n"
    assert links_of(read_graph(written(text))) == {"ab": 300}
    with pytest.raises(InputError, match="leave `lasts` out"):
        read_graph(written(text), replay={"lasts": 20})
    with pytest.raises(InputError, match="line 3: the contact ends at 4, before it begins at 5"):
        read_graph(written("i,j,onset,terminus\na,b,1,2\na,b,5,4\n"))


def test_serial_dates_are_not_taken_for_seconds(written):
    replay = {"lasts": 20, "per_unit": 86400}
    dated = read_graph(written("time,i,j\n2021-03-01 09:00,a,b\n2021-03-02 12:00,b,c\n"), replay=replay)
    path = written("time,i,j\n44256.375,a,b\n44257.5,b,c\n")
    with pytest.raises(InputError, match="2021-03-01 09:00.*serial_dates = true"):
        read_graph(path, replay=replay)
    serial = read_graph(path, replay=replay | {"serial_dates": True})
    np.testing.assert_array_equal(serial.timetable.totals(1.1251), dated.timetable.totals(1.1251))
    assert "in days" in " ".join(read_graph(path, replay={"lasts": 0.01}).notes)
