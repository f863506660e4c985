"""The rules by which a file is read right, or the user is told why not."""

import io
import warnings

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from gpuedge import InputError
from gpuedge._read.formats import FORMATS
from tests.helpers.files import read, triples

ABC = [("a", "b", 2), ("b", "c", 3), ("c", "a", 4)]
NUMBERED = [(1, 2, 2), (2, 3, 3), (3, 1, 4)]
BODY = "a,b,2\nb,c,3\nc,a,4\n"
NUMBERS = "1,2,2\n2,3,3\n3,1,4\n"
MATRIX = "a,0,2,0\nb,0,0,3\nc,4,0,0\n"
BOTH_WAYS = [(1, 2, 5), (2, 1, 5), (2, 3, 6), (3, 2, 6)]
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
ARCS = "*Arcs\n1 2 2\n2 3 3\n3 1 4\n"


def read_and_hear(data, **options):
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        graph = read(data, **options)
    return graph, " ".join(str(notice.message) for notice in notices)


def unweighted(edges):
    return [(s, t, 1) for s, t, _ in edges]


@pytest.mark.parametrize(
    ("data", "options", "wanted"),
    [
        # Separators
        ("a::b::2\nb::c::3\nc::a::4\n", {"delimiter": "::"}, ABC),
        ("a b\t2\nb c\t3\nc a\t4\n", {}, ABC),
        ("a\tb\t2\nb c 3\nc\ta\t4\n", {}, ABC),
        (
            "Ash, A;Elm, E;1,5\nElm, E;Ash, A;2\n",
            {},
            [("Ash, A", "Elm, E", 1.5), ("Elm, E", "Ash, A", 2)],
        ),
        (
            "My graph\nNew York,Rome,1\nNew Delhi,Rome,2\n",
            {},
            [("New York", "Rome", 1), ("New Delhi", "Rome", 2)],
        ),
        ("1,2,x;y\n2,3,y;z\n3,1,z;x\n", {}, unweighted(NUMBERED)),
        (",,a,b,2\n,,b,c,3\n,,c,a,4\n", {}, ABC),
        # Headers
        ('"from" "to" "weight"\n"1" "a" "b" 2\n"2" "b" "c" 3\n"3" "c" "a" 4\n', {}, ABC),
        ("#,source,target,weight\n0,a,b,2\n1,b,c,3\n2,c,a,4\n", {}, ABC),
        ("Flows from A to B\nsrc dst w\n" + BODY.replace(",", " "), {}, ABC),
        ("0,1,2\n" + BODY, {}, ABC),
        (
            ",0,1,2\n0,1,2,2\n1,2,3,3\n2,3,1,4\n3,1,3,5\n",
            {"format": "edges"},
            [*NUMBERED, (1, 3, 5)],
        ),
        ("node1,node2\nnode2,node3\n", {}, [("node1", "node2", 1), ("node2", "node3", 1)]),
        ("v1,v2,7\nv3,v4,8\n", {}, [("v1", "v2", 7), ("v3", "v4", 8)]),
        (
            "Gate A,Gate B,7\nGate C,Gate D,8\n",
            {},
            [("Gate A", "Gate B", 7), ("Gate C", "Gate D", 8)],
        ),
        ("o,d,2020\n" + BODY, {"weight": "2020"}, ABC),
        ("parent,child\nchild,toy\n", {}, [("parent", "child", 1), ("child", "toy", 1)]),
        ("source,target\nsource,a\na,target\n", {}, [("source", "a", 1), ("a", "target", 1)]),
        # Ends by their meaning
        ("consumer,resource\nb,a\n", {}, [("a", "b", 1)]),
        ("target,gene\n2,1\n", {}, [(1, 2, 1)]),
        ("Neuron 2,Neuron 1,Type\nb,a,S\n", {}, [("a", "b", 1)]),
        (
            "start_time,end_time,end_station_name,start_station_name,end_station_id,start_station_id\n9,9,y,x,2,1\n",
            {},
            [(1, 2, 1)],
        ),
        # Ids
        ("1.000000e+00 2.000000e+00 2\n2.000000e+00 3.000000e+00 3\n", {}, NUMBERED[:2]),
        ("from,to\n1e+05,2\n2,100000\n", {}, [(100_000, 2, 1), (2, 100_000, 1)]),
        ("from,to\nNA,ZA\nZA,NA\n", {}, [("NA", "ZA", 1), ("ZA", "NA", 1)]),
        ('from,to\n"a\n# b",c\n', {}, [("a\n# b", "c", 1)]),
        # Matrices
        (",a,b,c,\n" + MATRIX.replace("\n", ",\n"), {}, ABC),
        ("Trips\n\nfrom/to,a,b,c\n" + MATRIX.replace("0", "n/a"), {}, ABC),
        ("a b c\n" + MATRIX.replace(",", " "), {}, ABC),
        ("#,a,b,c\n" + MATRIX, {}, ABC),
        (",,a,b,c\n," + MATRIX.replace("\n", "\n,").rstrip(","), {}, ABC),
        (",u,v,w\nu,0,2,0\nv,0,0,3\nw,0,0,0\n", {}, [("u", "v", 2), ("v", "w", 3)]),
        (",a,b,c\na,0\nb,2,0\nc,0,3,0\n", {}, [("b", "a", 2), ("c", "b", 3)]),
        # Both arcs
        ("3 2 1\n2 5\n1 5 3 6\n2 6\n", {"directed": True}, BOTH_WAYS),
        ("*Vertices 3\n*Edges\n1 2 5\n2 3 6\n", {"directed": True}, BOTH_WAYS),
        (
            "Source,Target,Type,Weight\n1,2,Undirected,5\n2,3,Undirected,6\n",
            {"directed": True},
            BOTH_WAYS,
        ),
        (
            "Source,Target,Type,Weight\n1,2,Undirected,5\n2,1,Undirected,5\n",
            {"directed": True},
            BOTH_WAYS[:2],
        ),
        (
            '<gexf ><graph defaultedgetype="directed"><edges>'
            '<edge source="1" target="2" type="mutual" weight="5"/>'
            '<edge source="2" target="3"/></edges></graph></gexf>',
            {"directed": True},
            [*BOTH_WAYS[:2], (2, 3, 1)],
        ),
        (
            "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 7\n1 2 5\n",
            {"directed": True},
            [(1, 1, 7), *BOTH_WAYS[:2]],
        ),
        # Pajek
        (
            f"*Network x\n*Vertices 2\n*Arcs\n1 2\n*Network y\n{PAJEK}{ARCS}"
            "*Vector v\n*Vertices 3\n1\n1\n1\n",
            {"member": "y"},
            ABC,
        ),
        (
            f'{PAJEK}*Matrix :1 "x"\n0 1 0 0 0 0 0 0 0\n*Matrix :2 "y"\n0 2 0\n0 0 3\n4 0 0\n',
            {"member": "y"},
            ABC,
        ),
        (f'{PAJEK}*Arcs :1 "x"\n1 2 2 c Blue\n*Arcs :2 "y"\n2 3 3 [1-5]\n3 1 4\n', {}, ABC),
        (f"{PAJEK}*Arcs\n1 2 [1-5]\n2 3 3\n", {}, [("a", "b", 1), ("b", "c", 3)]),
        ('*Vertices 2\n1 "a 5" inch" 0.1 0.2\n2 b\n*Arcslist\n2 -1\n', {}, [("b", "a 5", 1)]),
        # Other formats
        (
            'graph [ name "x" ] graph [ name "y" directed 1 edge[source 1 target 2]]',
            {"member": "y"},
            [(1, 2, 1)],
        ),
        (
            'graph [ node [ id 1 label "&lt;&#233;&copy x&no;" ] # "\n'
            'node [ id 2 label "]" ] edge [ source 1 target 2 ] ]',
            {},
            [("<é&copy x&no;", "]", 1)],
        ),
        ("a b c\nb c\nd\n", {"format": "adjlist"}, unweighted([ABC[0], ("a", "c", 1), ABC[1]])),
        ("a: b\nb: c\nc: a\n", {"format": "adjlist"}, unweighted(ABC)),
        (
            "(0, 1) (0, 2) {'weight': np.float64(2.5), 'at': (1, 2)}\n",
            {},
            [("(0, 1)", "(0, 2)", 2.5)],
        ),
        ("a b {'weight': 2}\nb c {}\n", {}, [("a", "b", 2), ("b", "c", 1)]),
        ("dl n=3\nlabels:\na,b,c\ndata:\n0 2 0\n0 0 3\n4 0 0\n", {}, ABC),
        (
            "DL N = 3 FORMAT = FULLMATRIX DIAGONAL ABSENT\nLABELS EMBEDDED\n"
            "DATA:\n a b c\na 2 0\nb 0 3\nc 4 0\n",
            {},
            ABC,
        ),
        ("dl n=3 format=nodelist1\nlabels embedded:\ndata:\na b\nb c\nc a\n", {}, unweighted(ABC)),
        ("dl n=3 format=lowerhalf diagonal=absent\ndata:\n5\n0 6\n", {}, [(2, 1, 5), (3, 2, 6)]),
        ("dl nr=1 nc=2\nrow labels:\na\ncolumn labels:\nx y\ndata:\n0 3\n", {}, [("a", "y", 3)]),
        (
            "dl n=2 nm=2\nmatrix labels:\nx y\ndata:\n0 1 0 0\n0 0 7 0\n",
            {"member": "y"},
            [(2, 1, 7)],
        ),
        (
            "<END OF METADATA>\n~\tTerm node\tInit node\tLength (km)\t;\n\t2\t1\t9\t;\n",
            {"weight": "length"},
            [(1, 2, 9)],
        ),
    ],
)
def test_files_that_are_read_without_a_word(data, options, wanted):
    graph, heard = read_and_hear(data, **options)
    assert (triples(graph), heard) == (wanted, "")


@pytest.mark.parametrize(
    ("data", "notice", "wanted"),
    [
        ("from,to,flow\n" + BODY + "Total,,9\n", "line 5.*totals", ABC),
        ("from,to,flow\n" + BODY + "\nSource: a survey\n", "line 6.*note", ABC),
        (
            "from,to,flow\na,Total,2\n" + BODY,
            "'Total' was taken as a vertex",
            [("a", "Total", 2), *ABC],
        ),
        ("from,to,flow\nid,id,t/h\n" + NUMBERS, "line 2.*no edge", NUMBERED),
        ("from,to,flow\nstring,string,int\n" + BODY, "line 2.*no edge", ABC),
        ("from,to,flow\n% of a,b,1\n" + BODY, "line 2 was skipped as a comment", ABC),
        (
            "from,to\n1,2\n2,3\nx,y\n",
            "all ids are numbers but 'x', 'y'",
            [("1", "2", 1), ("2", "3", 1), ("x", "y", 1)],
        ),
        ("from,to,count\na,b,<5\nb,c,<5\nc,a,9\n", "'count' is not plain numbers", unweighted(ABC)),
        ("from,to,weight\na,b,\nb,c,\nc,a,\n", "'weight' is empty", unweighted(ABC)),
        ("from,to,Weight (kg)\n" + BODY, "was not used as the weight", unweighted(ABC)),
        ("a,b,$2\nb,c,$3\nc,a,$4\n", "column 3 is not plain numbers", unweighted(ABC)),
        (
            "4 4\n1 2\n2 3\n3 4\n4 1\n",
            "numbers of vertices and edges",
            [(4, 4, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 1, 1)],
        ),
        (",a,b,c,Total\na,0,2,0,2\nb,0,0,3,3\nc,4,0,0,4\nTotal,4,2,3,9\n", "totals", ABC),
        (",A,B,C\n" + MATRIX, "labels differ", ABC),
        ('"","X1","X2","X3"\n"1",0,2,0\n"2",0,0,3\n"3",4,0,0\n', "labels differ", NUMBERED),
        (",a,b,c\na,0,2,0\nb,0,0,3\n", "no rows for 'c'.*truncated", ABC[:2]),
        (
            "%%MatrixMarket matrix array real skew-symmetric\n2 2\n5\n",
            "skew",
            [(2, 1, 5), (1, 2, -5)],
        ),
    ],
)
def test_files_that_are_read_with_a_notice(data, notice, wanted):
    with pytest.warns(UserWarning, match=notice):
        assert triples(read(data)) == wanted


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("a;b,c\nd;e,f\n", "semicolons or commas.*--delimiter"),
        ("1 2\n2 3 4 5\n3 1\n", "line 2 has 4 fields.*adjlist"),
        ("from,to,flow\n" + BODY + "c\n", "line 5 has one field"),
        ("a pp b\na pp c\na pp d\n", "--source and --target"),
        ("from,to\n1,2\n2,null\n", r"line 3: the target is missing \('null'\)"),
        ("from,to\na,b\nb,#REF!\n", "line 3: the target is missing"),
        ("from,to\n1.23457E+11,2\n", "rounded by a spreadsheet"),
        (",a,b,c\na,0,2,0\nb,0,0\nc,4,0,0\n", "line 3 has 3 fields"),
        ("0 1 0\n0 0 1\n1 0 0\n", "--format matrix"),
        ("1 2 1082040961.5\n2 3 957139200\n", "times"),
        ("name,lat,lon\na,50.1,8.2\nb,50.2,8.3\n", "coordinates, not of edges"),
        ("1 50.125 8.25\n2 50.25 8.5\n", "coordinates, not of edges"),
        ('<graphml ><graph id="x"/><graph id="y"/></graphml>', "'x', 'y' with --member"),
        ("<graphml >" + "<graph>" * 10_001, "over 10,000 graphs"),
        ("dl n=373747 format=nodelist2 data:", "claims 373,747"),
        ("graph [ ] graph [ ]", "'1', '2' with --member"),
        ("9 12\n2 3\n1 3 4\n1 2 5\n", "declares 9 vertices.*truncated"),
        (f"{PAJEK}*Arcs\n1 2\n3", "line 7.*truncated"),
        ("dl n=3\ndata:\n0 1 0\n0 0", "declares 9.*truncated"),
    ],
    ids=lambda text: text[:40],
)
def test_files_that_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("data", ["\n#\n", "% x\n", "c\n", "*\n", '""'])
def test_text_with_nothing_in_it_is_refused_as_any_format(format, data):
    with pytest.raises(InputError):
        read(data, format=format)


def test_what_is_skipped_is_counted():
    graph, _ = read_and_hear("Flows\n# one\nfrom,to,flow\n# two\n" + BODY + "Total,,9\n")
    assert "without 1 title line and 2 comments and 1 footer line" in graph._provenance.summary


def test_a_matrix_in_a_struct():
    pytest.importorskip("matio")
    A = sparse.csc_array(np.array([[0, 2.0], [0, 0]]))
    problem = {"A": A, "aux": {"coord": np.ones((2, 2))}, "name": "x"}
    scipy_io.savemat(buffer := io.BytesIO(), {"Problem": problem}, do_compression=True)
    assert triples(read(buffer.getvalue())) == [(1, 2, 2)]
    assert read(buffer.getvalue(), member="Problem.aux.coord").n_edges == 4
