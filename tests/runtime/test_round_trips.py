"""A random graph, in every format and dialect, reads back as itself or is refused by name."""

import re
from itertools import combinations

import numpy as np
import pytest
from dialects import NAMED, NUMBERED, workbook
from scipy.sparse import coo_array

from runtime import InputError, read_graph

GRAPHS = 60
PEOPLE = ["Ann", "Bob", "Zoë", "Di", "Eve", "Flo", "Gus", "Hal", "Ida", "Jo", "Kit", "Lee"]


def random_graph(rng):
    size = rng.integers(3, 13)
    names = [
        PEOPLE,
        [f"{name} Ray" for name in PEOPLE],
        [str(n) for n in range(12)],
        [str(7 * n + 100) for n in range(12)],
    ]
    pairs = list(combinations(range(size), 2))
    chosen = rng.permutation(len(pairs))[: rng.integers(2, len(pairs) + 1)]
    weights = [rng.integers(1, 6, 99), rng.integers(1, 99, 99) / 4, rng.choice([2e-05, 0.5, 3e20], 99)][rng.integers(3)]
    links = [(*rng.permutation(pairs[at]).tolist(), weights[at].item()) for at in chosen]
    return names[rng.integers(4)][:size], links


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(tmp_path / "file", **options)

    return call


def links_of(graph):
    return {frozenset((a, b)): weight for a, b, weight in graph.to_networkx().edges(data="weight")}


@pytest.mark.parametrize("dialect", [*NAMED, *NUMBERED])
def test_round_trip(read, dialect):
    rng, count = np.random.default_rng(0), 0
    for _ in range(GRAPHS):
        names, links = random_graph(rng)
        names = names if dialect in NAMED else [str(at + 1) for at in range(len(names))]
        content = (NAMED | NUMBERED)[dialect](names, links)
        try:
            graph = read(content)
        except InputError as error:
            assert re.search(r"(header|columns|layout|separator) = ", str(error)), content
            continue
        assert links_of(graph) == {frozenset((names[a], names[b])): w for a, b, w in links}, content
        assert graph.notes[0].startswith("read as")
        count += 1
    has_header = not dialect.startswith(("bare", "spaces", "KONECT", "square"))
    assert count >= GRAPHS * (0.95 if has_header else 0.8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 1700000020\n2 3 1700000040\n3 1 1700000060\n", r'times.*columns = \["source", "target", "time"\]'),
        ("a b 20\nb c 40\na b 60\nc a 80\n", "times.*columns"),
        ("from,to,stamp\na,b,20240301\nb,c,20240105\n", "times.*columns"),
        ("1 2\t1 500\n1 3\t1 520\n2 3\t1 540\n1 2\t1 560\n", "4 columns"),
        ("# ann\nbob 2\ncy 3\n# bob\ncy 4\n", "LGL"),
        ("% made by hand\n4 4\n2 3\n1 3\n1 2 4\n3\n", "METIS"),
        ("4 5\n0 1\n1 2\n2 3\n3 0\n0 2\n", "header = "),
        (",talk,dinner\nAnn,1,0\nBob,1,1\nCy,0,1\n", "two-mode"),
        ("dl nr=2 nc=3\ndata:\n1 0 1\n0 1 1\n", "two-mode"),
        ("dl n=2 nm=2\ndata:\n0 1\n1 0\n0 1\n1 0\n", "2 networks"),
        ("0,1,2,3\n1,0,1,1\n2,1,0,1\n3,1,1,0\n", "header = "),
        ("*Vertices 2\n*Edges\n1 2\n*Vertices 2\n*Edges\n1 2\n", "2 networks"),
        ("<graphml><graph/><graph/></graphml>", "2 graphs"),
        ("%%MatrixMarket matrix coordinate integer symmetric\n2 2 1\n2 1 0.7\n", "line 3.*integer"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n2 1 0.7\n", "promises 2"),
        ("graph [ node [ id 1 ] edge [ source 1 ", "not valid GML"),
    ],
    ids=range(16),
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("Ann", "ann", "letter case"),
        ("Ann Lee", "Ann  Lee", "spacing"),
        ("Jr", "Jr.", "trailing period"),
        ("A1", "Ａ１", "character width"),
        ("7", "007", "zeros"),
        ("3", "-1", "'-1' as the name of a node"),
    ],
)
def test_names_that_look_like_slips(read, first, second, words):
    graph = read(f"from,to\n{first},1\n{second},2\n")
    assert graph.nodes == 4
    assert [note for note in graph.notes if words in note]


def test_a_link_listed_once_is_not_doubled(read):
    pajek = "*Vertices 3\n*Edges\n1 2 5\n*Arcs\n2 3 1\n3 2 2\n"
    assert links_of(read(pajek, combine="sum")) == {frozenset("12"): 5, frozenset("23"): 3}
    market = "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 2,5\n"
    assert links_of(read(market, combine="sum")) == {frozenset("12"): 2.5}
    assert read_graph(coo_array(([1, 2, 3], ([0, 0, 1], [1, 1, 0])))).weights.tolist() == [3, 3]


def test_lists_of_neighbours(read):
    wanted = {frozenset("12"): 1, frozenset("13"): 1}
    assert links_of(read("*Vertices 3\n*Edgeslist\n1 2 3\n")) == wanted
    assert links_of(read("*Vertices 3\n*Arcslist\n1 2 3\n2 1\n3 1\n")) == wanted
    assert links_of(read("DL n=3 format=nodelist1\ndata:\n1 2 3\n")) == wanted


def test_a_weight_of_zero_is_no_link(read):
    for content in ("i,j,w\na,b,2\nb,c,0\n", "*Vertices 3\n*Edges\n1 2 2\n*Arcs\n2 3 0\n"):
        graph = read(content)
        assert (graph.nodes, graph.edges, "took 1 weight of 0 as no link" in graph.notes) == (3, 1, True)


def test_a_default_for_all(read):
    key = '<key id="w" for="all" attr.name="weight"><default>2.5</default></key>'
    assert read(f'<graphml>{key}<graph><edge source="a" target="b"/></graph></graphml>').weights[0] == 2.5


def test_the_order_of_timed_contacts_is_said_to_be_lost(read):
    assert "discarded the order of the contacts in time" in read("t,i,j\n20,1,2\n40,2,1\n").notes


def test_a_sheet_is_chosen_by_name(read):
    content = workbook(lambda *_: [["i", "j"], [1, 2]])(None, None)
    assert read(content, sheet="Sheet").edges == 1
    with pytest.raises(InputError, match="the sheets 'Sheet'"):
        read(content, sheet="May")


def test_damaged_files_give_a_graph_or_our_error(read):
    rng, refused = np.random.default_rng(1), 0
    for write in [*NAMED.values(), *NUMBERED.values()] * 20:
        content = write(*random_graph(rng))
        content = content.encode() if isinstance(content, str) else content
        at = rng.integers(len(content))
        slip = rng.choice([b"", b"\n", b'"', b" ", b",", b"-1", "²".encode()])
        try:
            graph = read(content[:at] + slip + content[at + rng.choice([0, 1, 5, 10**6]) :])
        except InputError:
            refused += 1
            continue
        assert np.all(np.isfinite(graph.weights) & (graph.weights > 0) & (graph.sources != graph.neighbours))
    assert 300 < refused < 800
