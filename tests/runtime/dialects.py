"""A graph as each format and each program would write it. `names` lists the nodes; a link is (a, b, weight)."""

import io

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import scipy.io


def matrix_of(names, links):
    matrix = np.zeros((len(names),) * 2)
    for a, b, weight in links:
        matrix[a, b] = matrix[b, a] = weight
    return matrix


def frame_of(names, links):
    return pd.DataFrame(matrix_of(names, links), names, names)


def edge_list(pattern, header="", foot=""):
    return lambda names, links: (
        header + "".join(pattern.format(names[a], names[b], w) + "\n" for a, b, w in links) + foot
    )


def by_networkx(write):
    def written(names, links):
        graph, file = nx.empty_graph(names), io.BytesIO()
        graph.add_weighted_edges_from((names[a], names[b], weight) for a, b, weight in links)
        write(graph, file)
        return file.getvalue()

    return written


def by_scipy(symmetry, sparse):
    def written(names, links):
        matrix, file = matrix_of(names, links), io.BytesIO()
        scipy.io.mmwrite(file, scipy.sparse.coo_array(matrix) if sparse else matrix, symmetry=symmetry)
        return file.getvalue()

    return written


def workbook(rows):
    def written(names, links):
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows(names, links):
            book.active.append(row)
        book.save(file)
        return file.getvalue()

    return written


def pajek(section, body, after=""):
    def written(names, links):
        vertices = "".join(f'{at} "{name}" 0.1 0.2\n' for at, name in enumerate(names, 1))
        return f"*Network n\n*Vertices {len(names)}\n{vertices}{section}\n{body(names, links)}{after}"

    return written


def numbered(pattern):
    return lambda names, links: "".join(pattern.format(a + 1, b + 1, w) + "\n" for a, b, w in links)


def square(names, links, keep=lambda row, column: True, mark=" "):
    rows = enumerate(matrix_of(names, links).tolist())
    return "".join(mark.join(repr(x) for at, x in enumerate(row) if keep(n, at)) + "\n" for n, row in rows)


def ucinet(settings, body):
    def written(names, links):
        return (
            f"DL N={len(names)}\n{settings}\nLABELS:\n"
            + ",".join(f'"{n}"' for n in names)
            + f"\nDATA:\n{body(names, links)}"
        )

    return written


def tagged(start, node, middle, link, end):
    def written(names, links):
        nodes = "".join(node.format(name, at) for at, name in enumerate(names))
        return start + nodes + middle + "".join(link.format(names[a], names[b], w, a, b) for a, b, w in links) + end

    return written


def with_totals(names, links):
    frame = frame_of(names, links)
    frame["Total"] = frame.sum(axis=1)
    frame.loc["Total"] = frame.sum()
    return frame.to_csv()


NAMED = {
    "csv": edge_list("{},{},{}", "source,target,weight\n"),
    "bare csv": edge_list('"{}","{}",{}'),
    "tsv": edge_list("{}\t{}\t{}", "From\tTo\tMinutes\n"),
    "bare tsv": edge_list("{}\t{}\t{}"),
    "spaces": edge_list('"{}"  "{}" {}', "% a comment\n"),
    "spaces and tabs": edge_list('"{}" "{}"\t{}'),
    "quoted commas": edge_list('"{}" "{}" {} "[May, June]"', "Source Target Weight Seen\n"),
    "semicolons": lambda *graph: edge_list("{2};{1};{0}", "Ward 3\n\nw;j;i\n")(*graph).replace(".", ","),
    "units and totals": edge_list("{}|{}|{}", "a|b|contact\nname|name|(min)\n", "Total||99\n"),
    "utf-16": lambda *graph: edge_list("{}\t{}\t{}\r", "i\tj\tw\r\n")(*graph).encode("utf-16"),
    "matrix": lambda *graph: frame_of(*graph).to_csv(),
    "matrix, no corner": lambda *graph: frame_of(*graph).to_csv(sep="\t", index_label=False),
    "matrix, names on top": lambda *graph: frame_of(*graph).to_csv(index=False),
    "matrix, names beside": lambda *graph: frame_of(*graph).to_csv(header=False),
    "matrix, titled": lambda *graph: "Contacts in May\n" + frame_of(*graph).to_csv(sep=";", decimal=",", index=False),
    "matrix, names last": lambda names, links: frame_of(names, links).assign(who=names).to_csv(index=False),
    "matrix, extra column": lambda *graph: frame_of(*graph).assign(ward="East").to_csv(index_label="name"),
    "matrix, rows reversed": lambda *graph: frame_of(*graph)[::-1].to_csv(),
    "matrix, totals": with_totals,
    "workbook": workbook(lambda names, links: [["i", "j", "w"], *([names[a], names[b], w] for a, b, w in links)]),
    "workbook matrix": workbook(lambda names, links: [["", *names], *frame_of(names, links).itertuples(name=None)]),
    "GraphML": by_networkx(nx.write_graphml),
    "GEXF": by_networkx(nx.write_gexf),
    "GML": by_networkx(nx.write_gml),
    "Pajek": by_networkx(nx.write_pajek),
    "GraphML, nested, with strings": tagged(
        '<graphml><key id="d" for="all" attr.name="weight" attr.type="string"/><graph><node id="folder"><graph>',
        '<node id="{}"/>',
        "</graph></node>",
        '<edge source="{}" target="{}"><data key="d">{}</data></edge>',
        "</graph></graphml>",
    ),
    "GEXF of Gephi": tagged(
        '<gexf xmlns="http://www.gephi.org/gexf"><graph><nodes>',
        '<node id="{}"/>',
        "</nodes><edges>",
        '<edge source="{}" target="{}" weight="{}"/>',
        "</edges></graph></gexf>",
    ),
    "GML on one line": tagged(
        'Creator "igraph" graph [ ',
        'node [ id {1} label "{0}" ] ',
        "",
        "edge [ source {3} target {4} type 2 value {2} ] ",
        "]",
    ),
    "Pajek project": pajek("*Edges", numbered("{} {} {} c Blue"), "*Partition p\n*Vertices 2\n1\n2\n"),
    "Pajek arcs": pajek("*Arcs", numbered("{0} {1} {2}\n{1} {0} {2}")),
    "Pajek matrix": pajek("*Matrix", square),
    "DL": ucinet("", square),
    "DL lower half": ucinet("format = lowerhalf diagonal absent", lambda *graph: square(*graph, lambda a, b: b < a)),
    "DL upper half": ucinet("FORMAT=UH", lambda *graph: square(*graph, lambda a, b: b >= a)),
    "DL edge list": ucinet("format = edgelist1", numbered("{} {} {}")),
    "DL embedded": lambda names, links: (
        f"dl n = {len(names)}, format = edgelist1\nlabels embedded\ndata:\n" + edge_list('"{}" "{}" {}')(names, links)
    ),
}
# These number the nodes from 1.
NUMBERED = {
    "KONECT": numbered("{} {}\t{}"),
    "square": square,
    "square, titled": lambda *graph: "Contacts in May\n" + square(*graph, mark=","),
    "Matrix Market": by_scipy("general", True),
    "Matrix Market, symmetric": by_scipy("symmetric", True),
    "Matrix Market, dense": by_scipy("symmetric", False),
    "Matrix Market of Fortran": lambda names, links: (
        f"%%MatrixMarket matrix coordinate real symmetric\n{len(names)} {len(names)} {len(links)}\n"
        + numbered("{} {} {:.16E}")(names, links).replace("E", "D")
    ),
}
