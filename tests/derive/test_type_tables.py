"""Matrices, head counts and node tables as people keep them."""

import hashlib
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import SIR, model

import derive
from derive.modelfile.writer import with_values
from runtime.networks.readers.bands import bands_of

HEADS = {"0-4": 600, "5-9": 900, "10-14": 1000, "15+": 7500}
BANDS, PEOPLE = list(HEADS), np.array([*HEADS.values()])
CONTACTS = np.array([[4, 2, 1, 3], [1.5, 8, 2, 3], [0.5, 2, 9, 4], [0.3, 0.4, 0.5, 6]])
FRAME = pd.DataFrame(CONTACTS, BANDS, BANDS)
SQUARE, BARE = FRAME.to_csv(), FRAME.to_csv(header=False, index=False)
AGES = "age,people\n0-4,600\n5-9,900\n10-14,1000\n15+,7500\n"
# Of the 1500 under ten, 600 have 4 + 2 contacts under ten, and 900 have 1.5 + 8; and so on.
MERGED = np.array([[(600 * 6 + 900 * 9.5) / 1500, (600 * 4 + 900 * 5) / 1500], [7750 / 8500, 61750 / 8500]])


def long(header, row):
    pairs = product(range(4), repeat=2)
    return header + "".join(row.format(a=BANDS[a], b=BANDS[b], c=CONTACTS[a, b]) for b, a in pairs)


SETTINGS = long("setting,age_contactee,age_contactor,contacts\n", "home,{b},{a},1\nall,{b},{a},{c}\n")


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return str(tmp_path / name)

    return save


def network(contacts, types=HEADS):
    return model(SIR, {"contacts": contacts}, types=types).network


def assert_links(found, people=PEOPLE, contacts=CONTACTS):
    reported = people[:, None] / people.sum() * contacts
    assert found.links[..., 0] == pytest.approx((reported + reported.T) / 2)


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (FRAME.assign(Remarks="checked").to_csv(), {}, "left out column 'Remarks'"),
        (FRAME.assign(participants=50).iloc[::-1].to_csv(), {}, "left out column 'participants'"),
        (FRAME.assign(Total=9).to_csv() + "Total,1,1,1,1,4\nSource: a survey of 2020\n", {}, "'Total'"),
        (FRAME.assign(note="seen").to_csv(header=False, index=False), {}, "left out column 5"),
        ("X1,X2,X3,X4\n" + BARE, {}, "X1 to X4"),
        ('"[0,5)","[5,10)","[10,15)","[15,Inf)"\n' + BARE, {}, ""),
        (FRAME.to_csv(sep=";", decimal=","), {}, ""),
        (pd.concat({"home": FRAME / 2, "all": FRAME}, names=["at", "age"]).to_csv(), {"where": {"at": "all"}}, "kept"),
        (SETTINGS, {"where": {"setting": "all"}}, "took column 'age_contactor' as a node's own type"),
        (long("contact.age.group,age.group,value\n", "{b},{a},{c}\n"), {}, "took column 'age.group' as a node's own"),
        (long("Var1,Var2,x\n", "{a},{b},{c}\n"), {}, "took column 'Var1' as a node's own type"),
        (long("", "{b},{a},{c},7\n"), {"columns": ["to", "from", "contacts", "n"]}, "took column 'from' as"),
    ],
)
def test_a_matrix_in_its_spellings(saved, text, keys, note):
    assert_links(found := network({"file": saved(text), **keys}))
    assert note in "\n".join(found.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Setting:,All\n{SQUARE}\nSetting:,Home\n{SQUARE}", "several matrices.*`sheet`.*`where`"),
        (BARE + "\n" + BARE, "several matrices"),
        (SETTINGS, "several matrices; choose with where = . \"setting\" .* 'home', 'all'"),
        (long("a,b,low,high\n", "{a},{b},{c},9\n"), "could be in column 'low' or column 'high'"),
        (long("a,b,c\n", "{a},{b},{c}\n").replace("5-9,0-4,1.5\n", ""), "no row leads from '5-9' to '0-4'"),
        (SQUARE.replace("8.0", ""), "line 3, column '5-9': the value is missing"),
        (SQUARE.replace("8.0", "#REF!"), "line 3, column '5-9'.*#REF!"),
        (SQUARE.replace("8.0", "-8"), "not negative"),
        (SQUARE.replace("\n5-9", "\nMay-09"), "the rows are .*'May-09'"),
        ("1,2,3\n" * 3, "3 rows and no labels; 4 types need 4"),
    ],
)
def test_a_doubtful_matrix_is_refused(saved, text, message):
    with pytest.raises(derive.ModelError, match=message):
        network(saved(text))


def test_a_frame_gives_what_its_file_gives(saved):
    path = saved(FRAME.assign(Remarks="checked").iloc[::-1].to_csv())
    pairs = pd.read_csv(saved(SETTINGS, "pairs.csv"))
    frames = pd.read_csv(path), pd.read_csv(path, index_col=0), pd.DataFrame(CONTACTS), pairs[pairs.setting == "all"]
    for frame in (*frames, {"file": pairs, "where": {"setting": "all"}}):
        assert_links(network(frame, {"file": pd.read_csv(saved(AGES, "ages.csv"))}))


@pytest.mark.parametrize(
    "text", [",8,2\n8,.2,.8\n2,.4,.6\n", "8,2\n.2,.8\n.8,.2\n", "from,to,p\n2,2,.6\n2,8,.4\n8,2,.8\n8,8,.2\n"]
)
def test_a_matrix_between_degrees(saved, text):
    stay = 0.6 if ".6" in text else 0.2
    degrees = {2: 8 / 9, 8: 1 / 9} if stay == 0.6 else {2: 0.8, 8: 0.2}
    found = model(SIR, {"degrees": degrees, "mixing": {"file": saved(text)}}).network
    assert found.links[0, 0, 0] == pytest.approx(2 * degrees[2] * stay)
    assert ("own type" in "".join(found.notes)) == ("from" in text)


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "5-9", "10+"],
        ["0 to 4", "5 to 9 years", "10 and over"],
        ["[0,5)", "[5,10)", "[10,Inf)"],
        ["<5", "05\u201309", ">=10"],
        ["under 5", "age_5_9", ">9"],
        ["0-5", "5-10", "10+"],
        ["[0,4]", "(4,9]", "(9,Inf]"],
        ["Y_LT5", "Y5-9", "Y_GE10"],
    ],
)
def test_bands_as_people_write_them(labels):
    assert bands_of(labels) == [(0, 5), (5, 10), (10, np.inf)]


def test_finer_bands_are_merged_by_head_counts(saved):
    years = "age,n\n" + "".join(f"{age},{PEOPLE[age // 5] // 5}\n" for age in range(15)) + "15+,7500\n"
    by_band = {"file": saved(AGES, "ages.csv"), "bands": ["<10", "10+"]}
    by_year = {"file": saved(years, "years.csv"), "bands": {"child": "0 to 9", "adult": "10+"}}
    for contacts, types in (
        (saved(FRAME.iloc[::-1, [2, 0, 3, 1]].to_csv()), by_year),
        ({"file": saved(BARE, "bare.csv"), "columns": BANDS}, by_year),
        (saved(BARE, "bare.csv"), by_band),
        (CONTACTS, {**dict(reversed(HEADS.items())), "bands": ["0-9", "10+"]}),
    ):
        assert_links(found := network(contacts, types), np.array([1500, 8500]), MERGED)
        assert "merged the matrix's 4 bands into 2 types" in "\n".join(found.notes)


@pytest.mark.parametrize(
    ("types", "message"),
    [
        ({"0-9": 1500, "10+": 8500}, "finer than the 2 types; give .types. the head counts"),
        ({"0-7": 1500, "8+": 8500}, "do not nest.*'5-9' lies only partly in '0-7'"),
        ({**HEADS, "bands": ["0-7", "8+"]}, "do not nest"),
        ({**HEADS, "bands": ["0-9"]}, "'10-14' lies in none"),
        ({**HEADS, "bands": ["0-9", "5+"]}, "overlap"),
        ({"0-4": 1, "10+": 2, "bands": ["0-9", "10+"]}, "none has the age 5"),
        ({"0-9": 1, "10-14": 2, "15+": 3, "bands": ["0-9", "10+"]}, "head counts do not nest in those of the matrix"),
    ],
)
def test_head_counts_are_never_assumed(saved, types, message):
    with pytest.raises(derive.ModelError, match=message):
        network(saved(SQUARE), types)


REGIONS = "region,year,age,people\n" + "".join(f"N,2020,{b},{n}\nS,2020,{b},5\n" for b, n in HEADS.items())
SEXES = "age,men,women\n" + "".join(f"{band},7,{count}\n" for band, count in HEADS.items())


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (AGES, {}),
        (AGES.partition("\n")[2], {}),
        ('Census\nage,n\n0-4,"600,000"\n5-9,"900,000"\n10-14,"1,000,000"\n15+,"7,500,000"\nTotal,"10,000,000"\n', {}),
        ('age,n\n0-4,600\n5-9,900\n10-14,"1,000"\n15+,"7,500"\n', {}),
        ("Alter;Zahl\n0-4;600\n5-9;900\n10-14;1 000\n15+;7 500\nZusammen;10 000\n", {}),
        ("Alter;Zahl\n0-4;600\n5-9;900\n10-14;1.000\n15+;7.500\n", {}),
        (REGIONS, {"where": {"region": "N"}}),
        (SEXES, {"column": "women"}),
        ("region,0-4,5-9,10-14,15+\nS,1,1,1,1\nN,600,900,1000,7500\n", {"where": {"region": "N"}}),
    ],
)
def test_head_counts_from_a_file(saved, text, keys):
    found = network(CONTACTS, {"file": saved(text), **keys})
    assert found.types == tuple(BANDS)
    assert_links(found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REGIONS, "several populations; choose with where = . \"region\" .* 'N', 'S'"),
        (SEXES, "choose with column"),
        (AGES.replace("600", "about 600"), "line 2.*is not a number"),
        (AGES.replace("600", "#REF!"), "line 2.*#REF!"),
        (AGES + "0-9,1500\n", "overlap"),
        (AGES.replace("1000", "1.000"), "decimals or thousands"),
        (AGES.replace("900", ""), "line 3, column 'people': the head count is missing"),
    ],
)
def test_doubtful_head_counts_are_refused(saved, text, message):
    with pytest.raises(derive.ModelError, match=message):
        network(CONTACTS, {"file": saved(text)})


def test_a_region_s_total_is_no_type(saved):
    file = saved("region,group,n\nN,child,25\nN,adult,75\nN,Total,100\nS,child,1\n")
    assert network([[6, 3], [1, 4]], {"file": file, "where": {"region": "N"}}).types == ("child", "adult")


def test_types_may_be_called_file_and_bands(tmp_path):
    found = network({"file": {"file": 3}}, {"file": "1/4", "bands": 0.75})
    assert found.types == ("file", "bands")
    assert found.links[0, 0, 0] == 0.75
    assert 'file = "1/4"' in with_values('[types]\nfile = "1/4"\n', {}, tmp_path, tmp_path / "out")


def typed_nodes(nodes_file):
    ours = model(SIR, {"graph": nx.path_graph("abc"), "nodes_file": nodes_file}, initial={"I": ["a"]})
    return ours.solve()["I[staff]"][0], "\n".join(ours.notes)


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        ("Id,Label,type\na,x,staff\nb,y,staff\nc,z,pupil\n", {}, "took column 'Id'"),
        ("Id,Label,type\n0,a,staff\n1,b,staff\n2,c,pupil\n", {}, "took column 'Label'"),
        ("Id,Label,type\na,b,staff\nb,a,staff\nc,c,pupil\n", {}, "took column 'Id'"),
        ("a\tstaff\tF\nb\tstaff\tF\nc\tpupil\tM\n", {"columns": ["node", "type"]}, ""),
        ("c pupil\na staff\nb staff\n", {}, "no header"),
        ("wave,id,type\n1,a,pupil\n2,a,staff\n2,b,staff\n2,c,pupil\n", {"where": {"wave": 2}}, "kept"),
    ],
)
def test_node_tables(saved, text, keys, note):
    share, notes = typed_nodes({"file": saved(text), **keys})
    assert share == pytest.approx(0.5)
    assert note in notes
    if text.startswith("Id"):
        assert typed_nodes(pd.read_csv(saved(text))) == (share, notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Id,Label,type\na,c,staff\nb,b,staff\nc,a,pupil\n", "both column 'Id' and column 'Label'.*`columns`"),
        ("Id,Label,type\n1,x,staff\n2,y,pupil\n", "no column has the names that the links use"),
        ("a,staff,F\nb,staff,F\nc,pupil,M\n", "columns = "),
        ("id,role\na,staff\nb,staff\nc,pupil\n", "no column is named 'type'"),
        ("id,type\na,staff\nb,staff\nc,pupil\na,pupil\n", "line 5: the node 'a' has two types"),
    ],
)
def test_doubtful_node_tables_are_refused(saved, text, message):
    with pytest.raises(derive.ModelError, match=message):
        typed_nodes(saved(text))


def test_one_workbook_serves_every_key_and_is_found_after_a_fit(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"source": [*"abc"], "target": [*"bcd"]}).to_excel(book, sheet_name="Links", index=False)
        pd.DataFrame({"node": [*"abcd"], "type": BANDS}).to_excel(book, sheet_name="Nodes", index=False)
        pd.Series(HEADS, name="people").to_excel(book, sheet_name="Ages")
        FRAME.to_excel(book, sheet_name="Italy", header=False, index=False)
    text = f"""
        process.transitions = {SIR}
        types = {{ file = "book.xlsx", sheet = "Ages" }}
        [network]
        nodes_file = {{ file = "book.xlsx", sheet = "Nodes" }}
        [layers.home]
        file = "book.xlsx"
        sheet = "Links"
        [layers.other.contacts]
        file = "book.xlsx"
        sheet = "Italy"
    """
    (out := tmp_path / "out").mkdir()
    (out / "m.toml").write_text(with_values(text, {"tau": 1, "gamma": 1}, tmp_path, out))
    loaded = derive.load(out / "m.toml")
    assert loaded.network.types == tuple(BANDS)
    assert loaded.network.mean_degree == pytest.approx(1.5 + CONTACTS.sum() / 4)
    assert [*loaded._checksums.values()] == [hashlib.sha256((tmp_path / "book.xlsx").read_bytes()).hexdigest()]


def test_a_frame_may_leave_a_type_out():
    frame = pd.DataFrame({"a": [4.0]}, index=["a"])
    found = model(network={"contacts": frame}, types={"a": 0.5, "b": 0.5})
    assert found.network.links[..., 0].tolist() == [[2, 0], [0, 0]]
    assert any("leaves out some types" in note for note in found.notes)


def test_all_others_is_a_type_and_no_total(tmp_path):
    (tmp_path / "heads.csv").write_text("group,people\nstaff,100\nAll others,300\nTotal,400\n")
    found = model(network={"degree": 4}, types={"file": str(tmp_path / "heads.csv")})
    assert found.network.summary()["types"] == {"staff": 0.25, "All others": 0.75}
