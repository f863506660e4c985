"""The files of engineers' models: EPANET's are read, and others are refused by name."""

import io

import numpy as np
import pytest
from scipy.io import savemat

from gpuedge import InputError, cluster_edges
from tests.helpers.files import read
from tests.helpers.results import expects

TOWN = """[TITLE]
A small supply

[JUNCTIONS]
;ID Elev Demand
 1 10 5
 "Old Mill"\t10
 3 10 2 ; replaced below

[RESERVOIRS]
 R 50

[pumps]
 U1 R 1 HEAD 1
[PIPES]
 P1 1 "Old Mill" 300 150 100 0 Open
 P2 "Old Mill" 1 310 100 100
[VALVES]
 V1 1 3 80 PRV 30
[DEMANDS]
 3 1.5
 3 2.5
[COORDINATES]
 R 0 0
 1 1 0
 "Old Mill" 2 0
 3 1 1
[VERTICES]
 P2 1.5 -1
[END]
"""


@expects("repeat an earlier pair")
def test_epanet():
    graph = read(TOWN)
    assert (graph.directed, graph.weight) == (False, None)
    demand = graph._attributes.vertex_columns["demand"].to_pylist()
    assert dict(zip(graph.vertices, demand, strict=True)) == {"R": 0, "1": 5, "Old Mill": 0, "3": 4}
    links = cluster_edges(graph, 1).to_frame()
    assert links[["id", "node1", "node2", "kind", "length"]].values.tolist() == [
        ["U1", "R", "1", "pump", 0],
        ["P1", "1", "Old Mill", "pipe", 300],
        ["P2", "Old Mill", "1", "pipe", 310],
        ["V1", "1", "3", "valve", 0],
    ]
    pytest.importorskip("geopandas")
    bent = cluster_edges(graph, 1).to_geopandas().geometry[2]
    assert bent.coords[:] == [(2, 0), (1.5, -1), (1, 0)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("V1 1 3 80", "V1 1 4 80", "line 19: no section defines the node '4'"),
        ("300 150", "3,5 150", "line 16: value 4, '3,5', is no number"),
        ("U1 R 1 HEAD 1", "U1 R", "line 14: a link needs"),
        (TOWN[TOWN.index("[pumps]") :], "[CONDUITS]\nC1 1 3 400\n", "SWMM"),
    ],
)
def test_faults_in_epanet(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(TOWN.replace(old, new))


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ("function mpc = case2\n%% bus data\nmpc.bus = [\n1 3 0;\n2 1 0;\n];\n", "MATPOWER"),
        ('<?xml version="1.0"?>\n<net version="1.9">\n<location netOffset="0,0"/></net>', "SUMO"),
        ('<network name="x">\n<nodes>\n<node id="1" x="0" y="0"/></nodes></network>', "MATSim"),
        (b"\x89HDF\r\n\x1a\n\0\0OMX_VERSION\0", "OMX"),
    ],
)
def test_other_models_are_refused_by_name(data, name):
    with pytest.raises(InputError, match=f"{name}.*(read_graph|writematrix)"):
        read(data)


def test_a_matpower_case_in_a_mat_file_is_not_taken_for_a_matrix():
    pytest.importorskip("matio")
    case = {"bus": np.ones((13, 13)), "branch": np.ones((20, 13))}
    savemat(file := io.BytesIO(), {"mpc": case})
    with pytest.raises(InputError, match="MATPOWER"):
        read(file.getvalue())


@pytest.mark.parametrize(
    ("text", "is_advised"),
    [
        ("1 2 3 4\n2 3\n3 1 4\n4 1\n5 1\n", True),
        ("1 2 0.5\n2 3\n3 1 0.25\n4 1 0.5\n", False),
        ("1 2 7\n1 3\n3 1 4\n4 1 2\n", False),
    ],
)
def test_an_adjacency_list_is_advised_only_if_it_could_be_one(text, is_advised):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert ("adjlist" in str(refusal.value)) == is_advised
