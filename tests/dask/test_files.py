"""Text files in and out: the workers read by the rules of one process."""

import gzip
import re
import warnings

import pandas as pd
import pytest

import gpuedge
from gpuedge.datasets import road_network
from tests.helpers.clusters import open_jobs, sharded, shuffled, wait_until
from tests.helpers.results import expects

N = 300
LATE = N - 40


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("gpuedge.dask._input.delimited.SMALLEST_BLOCK", 500)


def rows(form, **others):
    """Write a ring. A keyword such as at_7 gives that row another form."""
    forms = (others.get(f"at_{i}", form) for i in range(N))
    return "".join(each.format(i, (i + 1) % N, 1 + i % 7) + "\n" for i, each in enumerate(forms))


def late(form, other):
    return rows(form, **{f"at_{LATE}": other})


HEADER = "source,target,weight\n"
SNAP = "# Undirected graph: ring.txt\n# Nodes: 300 Edges: {}\n# FromNodeId\tToNodeId\n"
READABLE = {
    "no header": rows(" {}  {}\t{}"),
    "title, comments and totals": "Trips\n\nTo,From,Flow\n"
    + late("{},{},{}", "# a note\n{},{},{}")
    + "Total,,999\n",
    "windows": ("\ufeff" + HEADER + rows("{},{},{}")).replace("\n", "\r\n"),
    "one word among the ids": HEADER + late("{},{},{}", "{},depot,{}"),
    "one id with a zero": HEADER + late("{},{},{}", "{},007,{}"),
    "ids as floats": HEADER + late("{},{},{}", "{}.0,{},{}"),
    "a late decimal comma": "from;to;weight\n" + late("{};{};{}.000", "{};{};2,5"),
    "cells of several lines": "u,v,note\n" + rows('{},{},"one\n2,3\n=three"'),
    "inches": "u,v,pipe\n" + late("{},{},none", '{},{},5" wide'),
    "other columns": "u,v,lanes,code,cluster\n" + late("{},{},{},10,a", "{},{},,1.50,b"),
    "undirected": "Source,Target,Type\n" + rows("{},{},Undirected"),
    "snap": SNAP.format(N) + rows("{}\t{}"),
    "counts in the first row": f"{N} {N}\n" + rows("{} {}"),
}
FOR_THE_CLIENT = {
    "code page": ((HEADER + late("{},{},{}", "{},é,{}")).encode("cp1252"), {}),
    "packed": (gzip.compress((HEADER + rows("{},{},{}")).encode()), {}),
    "two-way": (("u,v,directed\n" + late("{},{},1", "{},{},0")).encode(), {"directed": True}),
    "lines": (("name,wkt\n" + rows('a,"LINESTRING ({} 0, {} 0)"')).encode(), {}),
    "matrix": (b",a,b,c\na,0,1,2\nb,1,0,1\nc,3,1,0\n", {}),
    "dimacs": (b"p sp 3 3\na 1 2 1\na 2 3 1\na 3 1 1\n", {}),
}
FAULTY = {
    "no weight": HEADER + late("{},{},{}", "{},{},"),
    "infinite": HEADER + late("{},{},{}", "{},{},inf"),
    "a mark among the ids": HEADER + late("{},{},{}", "NA,{1},{2}"),
    "too many cells": HEADER + late("{},{},{}", "{},{},{},9"),
    "a second header": HEADER + late("{},{},{}", HEADER.strip()),
    "unclear mark": "from;to;weight\n" + late("{};{};{}", "{};{};1,234"),
    "both marks": "from;to;weight\n" + rows("{};{};{}", at_3="{};{};1,234.5", at_290="{};{};2,5"),
    "open quote": "u,v,note\n" + late("{},{},x", '{},{},"x'),
    "snap, cut short": SNAP.format(N + 1) + rows("{}\t{}"),
    "markup": "<html>\n" + rows("<p>{},{}</p>"),
    "both directions": "u,v,Type\n" + late("{},{},Directed", "{},{},Undirected"),
}


def assert_read_alike(client, path, tmp_path, **reading):
    result = gpuedge.dask.cluster_edges(path, 1, client=client, **reading)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", gpuedge.GpuEdgeWarning)
        single = gpuedge.cluster_edges(gpuedge.read_graph(path, **reading), 1)
    assert {str(each.message) for each in said if each.category is gpuedge.GpuEdgeWarning} <= set(
        result.notices
    )
    assert result.summary().splitlines()[:2] == single.summary().splitlines()[:2]
    frame = client.compute(result.to_frame()).result()
    assert frame.astype(str).to_dict("list") == single.to_frame().astype(str).to_dict("list")
    result.write(tmp_path / "sharded.csv")
    single.write(tmp_path / "single.csv")
    written = (pd.read_csv(tmp_path / name, dtype=str) for name in ("sharded.csv", "single.csv"))
    pd.testing.assert_frame_equal(*written)
    return result


@expects("all ids are numbers", "was skipped", "was taken as an edge")
@pytest.mark.parametrize("case", READABLE)
def test_text_is_read_in_blocks_as_it_is_whole(client, tmp_path, case):
    (path := tmp_path / "in.csv").write_bytes(READABLE[case].encode())
    result = assert_read_alike(client, path, tmp_path)
    assert result.labels.npartitions > 3
    assert not any("holds the whole" in notice for notice in result.notices)


@expects("all ids are numbers", "holds the whole graph", "is not UTF-8")
@pytest.mark.parametrize("case", FOR_THE_CLIENT)
def test_what_cannot_be_cut_is_read_by_the_client(client, tmp_path, case):
    content, reading = FOR_THE_CLIENT[case]
    (path := tmp_path / "in.csv").write_bytes(content)
    result = gpuedge.dask.cluster_edges(path, 1, client=client, **reading)
    assert "holds the whole graph" in result.notices[0]
    graph = gpuedge.read_graph(path, **reading)
    frame = client.compute(result.to_frame()).result()
    assert frame[graph._table.names[1]].tolist() == graph.target.tolist()
    assert result.compute().graph.n_edges == graph.n_edges


@pytest.mark.parametrize("case", FAULTY)
def test_bad_text_gets_the_same_refusal(client, tmp_path, case):
    (path := tmp_path / "in.csv").write_text(FAULTY[case])
    with pytest.raises(gpuedge.InputError) as whole:
        gpuedge.read_graph(path)
    # Rows that lack an end are counted, and can be skipped, only in one process.
    refusal = re.sub(r"; [\d,]+ of the [\d,]+ rows lack an end.*", "", str(whole.value))
    with pytest.raises(gpuedge.InputError, match=re.escape(refusal)):
        gpuedge.dask.cluster_edges(path, 2, client=client)


@pytest.mark.long("processes")
def test_many_files(client, tmp_path):
    frame = shuffled(road_network(700))
    (folder := tmp_path / "in").mkdir()
    frame[:0].to_csv(folder / "part-1.csv", index=False)
    frame[:300].to_csv(folder / "part-2.csv", index=False)
    frame[300:500].iloc[:, ::-1].to_csv(folder / "part-3.csv.gz", index=False, sep=";")
    frame[500:].to_csv(folder / "part-10.csv", index=False)
    (folder / "part-11.csv").touch()
    (folder / "_SUCCESS").touch()
    listed = [folder / f"part-{name}" for name in ("2.csv", "3.csv.gz", "10.csv")]
    for given in (folder, folder / "part-*", listed):
        result = gpuedge.dask.cluster_edges(given, 3, client=client)
        result.write(tmp_path / "out.tsv")
        written = pd.read_csv(tmp_path / "out.tsv", sep="\t")
        pd.testing.assert_frame_equal(written[list(frame)], frame, check_dtype=False)
        assert gpuedge.ncost(frame, written.cluster) == pytest.approx(result.ncost)
    with pytest.raises(gpuedge.InputError, match="this is the input"):
        result.write(listed[0])

    (folder / "part-12.csv").write_text(HEADER + "1,2,3\n2,3,x\n")
    with pytest.raises(gpuedge.InputError, match=r"part-12.csv: line 3: the weight 'x'"):
        gpuedge.dask.cluster_edges(folder, 3, client=client)
    (folder / "part-12.csv").write_text("source,target\n1,2\n")
    with pytest.raises(gpuedge.InputError, match=r"part-12.csv: its columns are"):
        gpuedge.dask.cluster_edges(folder, 3, client=client)
    with pytest.raises(FileNotFoundError, match="none"):
        gpuedge.dask.cluster_edges(folder / "none-*.csv", 3, client=client)


@expects("cost more than random")
def test_labels_are_never_put_beside_other_rows(client, tmp_path):
    (path := tmp_path / "in.csv").write_text(HEADER + "1,2,1\n2,3,1\n3,4,1\n")
    result = gpuedge.dask.cluster_edges(path, 2, client=client)
    path.write_text(HEADER + "3,4,1\n1,2,1\n2,3,1\n")
    wait_until(lambda: not any("read" in str(key) for key in client.who_has()))
    with pytest.raises(gpuedge.InputError, match="have changed"):
        result.write(tmp_path / "out.csv")
    assert list(tmp_path.iterdir()) == [path]


def test_the_first_bad_row_is_named(client):
    frame = shuffled(road_network(3_000))
    frame.loc[[1_500, 2_800], "weight"] = float("nan")
    with pytest.raises(gpuedge.InputError, match="row 1500"):
        sharded(client, frame, 4)
    wait_until(lambda: not open_jobs(client))
