import codecs
import gzip

import networkx as nx
import pytest
import scipy.io

from runtime import InputError, limits, read_graph

LINKS = [("Zoë", "Bo", 1.5), ("Bo", "Cy", 2.25), ("Cy", "Zoë", 12.0), ("Di", "Cy", 3.0), ("Di", "Al", 0.5)]
GRAPH = nx.Graph((a, b, {"weight": w}) for a, b, w in LINKS)


def links_of(graph):
    return {(frozenset((a, b)), w) for a, b, w in graph.to_networkx().edges(data="weight")}


WANTED = {(frozenset((a, b)), w) for a, b, w in LINKS}


def rows(pattern="{},{},{}", header="source,target,weight\n"):
    return header + "".join(pattern.format(*link) + "\n" for link in LINKS)


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(tmp_path / "file", **options)

    return call


@pytest.mark.parametrize(
    "content",
    [
        rows(),
        rows(header=""),
        rows("{}\t{}\t{}", "FROM\tTo\tWeight\n"),
        rows("  {}   {} {}", "i j w\n"),
        rows("{} {} {}", "% a graph\n# node1 node2 weight\n"),
        rows("{2},{1},{0}", "weight,node2,node1\n"),
        rows('"{}", "{}", "{}"', '"source", "target", "minutes"\n'),
        rows("{};{};{}", "source;target;weight\n").replace(".", ","),
        rows("{},{},{},note\n,,,", "Contacts in week 3, all wards\n\nsource,target,weight,remark\n"),
        rows("{0},{1},{2}\n{1},{0},{2}"),
        rows().replace("\n", "\r\n").encode("utf-16"),
        rows().encode("utf-16-be"),
        rows().encode("cp1252"),
        rows().replace("ë", "e\u0308", 1),
        codecs.BOM_UTF8 + rows().encode(),
        gzip.compress(rows().encode(), mtime=0),
        rows() + "Bo,Bo,4\n#Bo,Di,7\n",
        nx.to_pandas_adjacency(GRAPH).to_csv(),
        nx.to_pandas_adjacency(GRAPH).to_csv(sep=";", decimal=",", index_label="name"),
        nx.to_pandas_adjacency(GRAPH).to_csv(sep=" ", index_label=False),
    ],
    ids=range(20),
)
def test_tables_as_people_save_them(read, content):
    assert links_of(read(content)) == WANTED


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_graph_formats_keep_isolated_nodes(tmp_path, write):
    write(nx.union(GRAPH, nx.empty_graph(["alone"])), tmp_path / "file")
    graph = read_graph(tmp_path / "file")
    assert (links_of(graph), graph.nodes) == (WANTED, 6)


def test_matrices_and_frames(tmp_path):
    matrix = nx.to_scipy_sparse_array(GRAPH)
    scipy.io.mmwrite(tmp_path / "file.mtx", matrix)
    for source in (tmp_path / "file.mtx", matrix, matrix.toarray(), GRAPH, nx.to_pandas_adjacency(GRAPH)):
        assert (read_graph(source).to_scipy() != matrix).nnz == 0
    assert links_of(read_graph(nx.to_pandas_edgelist(GRAPH))) == WANTED


def test_timed_contacts_add_up(read):
    wanted = {(frozenset("12"), 2), (frozenset("23"), 1)}
    assert links_of(read("20 1 2 A B\n40 2 1 B A\n40 2 3 B C\n", columns=["time", "source", "target"])) == wanted
    assert links_of(read("t,i,j\n20,1,2\n40,2.0,1\n40,2,3e+00\n")) == wanted


@pytest.mark.parametrize(("combine", "weight"), [("sum", 4), ("max", 3), ("mean", 2)])
def test_combine(read, combine, weight):
    graph = read("i,j,w\na,b,1\nb,a,3\nc,c,1\n", combine=combine)
    assert (links_of(graph), graph.nodes) == ({(frozenset("ab"), weight)}, 3)
    assert "dropped 1 self-loop" in graph.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows() + "Bo,Zoë,9\n", "line 7.*line 2.*combine"),
        ("20 1 2\n40 2 3\n40 1 3\n60 3 2\n", "time, i, j.*columns"),
        ("source,target,count,minutes\na,b,1,2\n", "'count', 'minutes'.*weight ="),
        (",a,b,c\na,0,1,0\nb,0,0,2\nc,0,2,0\n", "not symmetric.*combine"),
        (rows() + "Al,Bo,\n", "line 7: the weight is missing"),
        (rows() + "Al,Bo,-1\n", "line 7.*zero or more"),
        (rows() + "Al,Bo,inf\n", "line 7.*finite"),
        (rows() + "Al,Bo,1,5\n", "line 7 has 4 cells"),
        ('i,j,w\na,b,"1,200"\nb,c,3\n', "decimals or thousands"),
        ("i;j;w\na;b;1.200\nb;c;3\n", "decimals or thousands"),
        ("target,weight\na,1\nb,2\n", "which columns"),
        ("<graphml><graph>", "not valid GraphML"),
        ("%%MatrixMarket matrix coordinate real general\n1000000000000 1000000000000 1\n1 2 1\n", "above the limit"),
        ("*Vertices 1000000000000\n*Edges\n1 2\n", "above the limit"),
        (b"PK\x03\x04\x00\x01binary file with a zero", "not a text file"),
        (gzip.compress(rows().encode(), mtime=0)[:-9], "cannot read"),
        ("", "no rows"),
    ],
    ids=range(17),
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_limit_holds_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="once unpacked.*1 MiB"):
        read(gzip.compress(b"a b 1\n" * 10**6))


PATH = {(frozenset(ends), 1) for ends in ("12", "23", "34")}


@pytest.mark.parametrize(
    "content",
    [
        '"V1" "V2"\n"1" 1 2\n"2" 2 3\n"3" 3 4\n',  # R
        '"","V1","V2","V3","V4"\n"1",0,1,0,0\n"2",1,0,1,0\n"3",0,1,0,1\n"4",0,0,1,0\n',
        "0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n",  # NumPy
        ",0,1\n0,1,2\n1,2,3\n2,3,4\n",  # pandas
        "1 2 {'weight': 1}\n2 3 {'kind': 'a', 'weight': 1.0}\n3 4 {'weight': 1}\n",  # networkx
        "1 2 {}\n2 3 {}\n3 4 {}\n",
        "Source,Target,Type,Id,Label,timeset,Weight\n1,2,Undirected,0,,,1\n2,3,Undirected,1,,,1\n3,4,Undirected,2,,,1\n",
        "source,target\n1,2\nsource,target\n2,3\n3,4\n",
    ],
    ids=range(8),
)
def test_what_other_programs_export(read, content):
    assert links_of(read(content)) == PATH


@pytest.mark.parametrize("content", ["case,contact\na,b\nb,c\nc,a\n", "0,1,2\n7,8,0.5\n8,9,0.7\n9,7,1.5\n"])
def test_an_unusual_header_is_not_taken_for_a_link(read, content):
    with pytest.raises(InputError, match="header = true"):
        read(content)
    assert (read(content, header=True).edges, read(content, header=False).edges) == (3, 4)


def test_an_ignored_column_is_reported(read):
    assert read("From,To,Duration\na,b,00:15:00\nb,c,01:00:00\n").notes == (
        "read as undirected links between 'From' and 'To', with no weights, separated by commas",
        "ignored the column 'Duration'",
    )
