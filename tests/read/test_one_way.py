"""One rule for directions, whether streets come as a layer or as a table."""

import io

import numpy as np
import pandas as pd
import pytest

from gpuedge import GpuEdgeWarning, InputError, cluster_edges, read_graph
from tests.helpers.layers import arcs, arcs_wanted, cycled, grid
from tests.helpers.results import expects

CLOSED = 2
HSTORE = ['"oneway"=>"yes"', None, '"lanes"=>"2","oneway"=>"-1"', '"junction"=>"roundabout"']
SPELLINGS = {
    "oneway": ({"oneway": ["yes", "no", "-1"]}, [1, 0, -1]),
    "PostgreSQL": ({"oneway": ["t", "f", "f", None]}, [1, 0, 0, 0]),
    "PostgreSQL, none": ({"oneway": ["f"]}, [0]),
    "truths": ({"one_way": [True, False]}, [1, 0]),
    "a model": ({"direction": [0, 0, 1, -1]}, [0, 0, 1, -1]),
    "a model, typeset": ({"Dir": ["0", "\u22121"]}, [0, -1]),
    "pgRouting": ({"cost": [9, 9, -1, -1, 9], "reverse_cost": [9, -1, 9, -1, 9]}, [0, 1, -1, 2, 0]),
    "osm2po": ({"cost": [0.5], "reverse_cost": [0.5, 1e6]}, [0, 1]),
    "other_tags": ({"other_tags": HSTORE}, [1, 0, -1, 1]),
    "JSON tags": ({"other_tags": ['{"oneway":"yes"}', '{"oneway:bicycle":"yes"}']}, [1, 0]),
    "implied": ({"highway": ["motorway"], "oneway": [None, "no", "-1"]}, [1, 0, -1]),
    "implied, in tags": (
        {
            "highway": ["motorway", "motorway", "primary"],
            "other_tags": [None, '"oneway"=>"no"', None],
        },
        [1, 0, 0],
    ),
}


def as_csv(frame):
    return io.StringIO(pd.DataFrame(frame).to_csv(index=False))


@pytest.mark.parametrize("form", ["ids", "lines", "WKT and ids", "WKT", "plain table"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_in_every_form(spelling, form):
    columns, ways = SPELLINGS[spelling]
    streets = grid(5, 4).rename(columns={"u": "a_node", "v": "b_node"})
    streets = streets.assign(**{name: cycled(cells, streets) for name, cells in columns.items()})
    given = streets if "ids" in form else streets.drop(columns=["a_node", "b_node"])
    if form == "plain table":
        places = read_graph(streets, oneway=False)
        nodes = dict(zip(places.vertices.tolist(), places.coordinates, strict=True))
        graph = read_graph(as_csv(streets.drop(columns="geometry")), nodes=nodes)
    else:
        graph = read_graph(as_csv(given.to_wkt()) if "WKT" in form else given)
    ways = np.array(cycled(ways, streets))
    assert arcs(graph) == arcs_wanted(streets, ways)
    assert graph.two_way.tolist() == (ways == 0).tolist()
    frame = cluster_edges(graph, 1, components="all").to_frame()
    assert (frame.cluster == -1).tolist() == (ways == CLOSED).tolist()
    if "a_node" in frame:
        assert frame.a_node.tolist() == streets.a_node.tolist()


def test_against_the_line_among_twins():
    streets = grid(5, 5)
    back = streets.assign(u=streets.v, v=streets.u, geometry=streets.reverse())
    twins = pd.concat([streets[6:], back[6:]]).assign(oneway="no")
    graph = read_graph(pd.concat([streets[:6].assign(oneway="-1"), twins]))
    assert graph.two_way is None
    assert arcs(graph) == arcs_wanted(streets, [-1] * 6 + [0] * 34)


@pytest.mark.parametrize(
    ("cells", "ways", "taken"),
    [
        (["T", "F", "F", None], [1, 0, 0, 0], "true and false"),
        (["T", "F", None, None, None], [-1, 1, 0, 0, 0], "against the line and along it"),
    ],
)
def test_capital_t_and_f_alone_get_a_notice(cells, ways, taken):
    streets = grid(5, 4)
    with pytest.warns(GpuEdgeWarning, match=taken):
        graph = read_graph(streets.assign(oneway=cycled(cells, streets)))
    assert arcs(graph) == arcs_wanted(streets, cycled(ways, streets))


def test_a_direction_that_is_not_of_travel_is_left_alone():
    genes = read_graph(io.StringIO("source,target,direction\na,b,1\nb,c,-1\n"))
    assert (genes.source.tolist(), genes.two_way) == (["a", "b"], None)
    assert read_graph(grid(2, 2).assign(dir=list("NSEW"))).two_way is None
    with pytest.warns(GpuEdgeWarning, match=r"'dir' was not used .* '\(1\)'"):
        assert read_graph(grid(2, 2).assign(dir=["0", "1", "0", "(1)"])).two_way is None


def test_the_user_s_word_is_never_dropped():
    table = pd.DataFrame({"u": [1, 2, 3], "v": [2, 3, 4], "way": [1, -1, 0], "oneway": "no"})
    networkx = pytest.importorskip("networkx")
    G = networkx.from_pandas_edgelist(table, "u", "v", ["way"], networkx.DiGraph)
    graphml = io.StringIO("\n".join(networkx.generate_graphml(G)))
    for given in (table, G, graphml):
        graph = read_graph(given, oneway="way")
        assert (graph.source.tolist(), graph.two_way.tolist()) == ([1, 3, 3], [False, False, True])
    assert read_graph(table, oneway=False).two_way is None
    with pytest.warns(GpuEdgeWarning, match="'way' was not used, as an undirected graph"):
        assert read_graph(table, oneway="way", directed=False).two_way.all()
    with pytest.warns(GpuEdgeWarning, match="--all-ways .* changes nothing"):
        read_graph(table, all_ways=True)


@expects("")
@pytest.mark.parametrize("method", ["pre", "dpe"])
def test_two_way_streets_get_every_label_that_they_can(method):
    streets = grid(8, 2).assign(oneway="no")
    for k in (2, 4, 6, 15, 22):
        assert set(cluster_edges(streets, k, method).labels) == set(range(k))
    with pytest.raises(InputError, match="only 22 usable streets"):
        cluster_edges(streets, 23, method)


def osm(*ways):
    pytest.importorskip("osmium")
    text = "".join(f'<node id="{i}" lat="{50 + i / 1e3}" lon="8"/>' for i in range(1, 7))
    for number, (nodes, kind) in enumerate(ways, 1):
        listed = "".join(f'<nd ref="{i}"/>' for i in nodes)
        text += f'<way id="{number}">{listed}<tag k="highway" v="{kind}"/></way>'
    return io.StringIO(f'<?xml version="1.0"?><osm version="0.6">{text}</osm>')


def test_openstreetmap_of_paths_and_plans():
    ways = [([1, 2, 3], "footway"), ([3, 4, 5], "proposed")]
    with pytest.raises(InputError, match="--all-ways"):
        read_graph(osm(*ways))
    assert read_graph(osm(*ways), all_ways=True).n_edges == 4
    with pytest.raises(InputError, match="no edges"):
        read_graph(osm(ways[1]))
