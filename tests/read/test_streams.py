"""Arrow streams, DuckDB, and an edge index with its weights."""

import numpy as np
import pyarrow as pa
import pytest

from gpuedge import InputError, cluster_edges, read_graph
from tests.helpers.files import triples

TABLE = pa.table({"from": ["a", "b", "c"], "to": ["b", "c", "a"], "flow": [1.5, 2, 3]})
WANTED = triples(read_graph(TABLE))


class Stream:
    """Offers the protocol, and nothing else."""

    def __init__(self, content):
        self.__arrow_c_stream__ = content.__arrow_c_stream__


def test_any_stream_is_read_to_its_end():
    reader = pa.RecordBatchReader.from_batches(TABLE.schema, TABLE.to_batches(1))
    assert triples(read_graph(reader)) == triples(read_graph(Stream(TABLE))) == WANTED
    with pytest.raises(InputError, match="no edges"):
        cluster_edges(reader, 1)
    with pytest.raises(TypeError, match="cannot make a graph of a Stream"):
        read_graph(Stream(TABLE["flow"]))


def test_a_stream_that_breaks_is_not_taken_for_a_whole_one():
    def batches():
        yield from TABLE.to_batches()
        raise OSError("the connection was lost")

    with pytest.raises(InputError, match=r"could not be read.*connection was lost"):
        read_graph(pa.RecordBatchReader.from_batches(TABLE.schema, batches()))


def test_a_duckdb_relation():
    duckdb = pytest.importorskip("duckdb")
    with duckdb.connect() as database:
        database.register("trips", TABLE)
        # A literal is a decimal, and a sum of integers has 128 bits.
        assert triples(read_graph(database.sql("select * from trips"))) == WANTED
        summed = 'select "from", "to", sum(2) as weight, 1.5 as length from trips group by all'
        result = cluster_edges(database.sql(summed), 1, balance_by="length")
    assert result.graph.weight.tolist() == [2, 2, 2]
    assert result.clusters().length.tolist() == [4.5]


@pytest.mark.parametrize("m", [2, 3, 5])
def test_an_edge_index_with_its_weights(m):
    edge_index = np.array([np.arange(m), np.arange(1, m + 1)])
    graph = read_graph((edge_index, np.arange(1.0, m + 1)))
    assert triples(graph) == [(i, i + 1, i + 1) for i in range(m)]
    assert read_graph((edge_index, None)).weight is None
    with pytest.raises(InputError, match=r"shape \(2, M\)"):
        read_graph((np.ones((4, m), int), np.ones(m)))


@pytest.mark.parametrize(
    ("importance", "message"),
    [
        ([1, 1], "vertex_importance has 2 entries for 3 vertices"),
        ([1, 0, 1], "vertex 'b': the vertex_importance must be positive"),
        ({"a": 1, "b": 1, "c": np.nan}, "vertex 'c': the vertex_importance is missing"),
        (2.0, "one number for each vertex"),
    ],
)
def test_a_bad_vertex_importance_is_blamed_on_a_vertex(importance, message):
    with pytest.raises((InputError, TypeError), match=message):
        cluster_edges(TABLE, 2, vertex_importance=importance)
