"""Damaged and oversized files end in a clear refusal, within caps on memory and processor time."""

import io
import struct
import subprocess
import sys
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from tests.helpers.files import content, zipped

pytest.importorskip("resource")

SIZE = 600_000
# Each file gets 1 GB of data more than the imports took. A pattern that takes quadratic time, at
# this size, runs into the test's timeout.
READ_ALL = """
import resource, sys, warnings
import psutil, pyarrow, gpuedge
pyarrow.set_memory_pool(pyarrow.system_memory_pool())
gpuedge.read_graph([(1, 2)])
cap = psutil.Process().memory_info().data + 10**9
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
warnings.simplefilter("ignore")
for file in sys.argv[1:]:
    try:
        print(gpuedge.read_graph(file).n_edges, flush=True)
    except gpuedge.InputError as error:
        print(repr(str(error)), flush=True)
"""
REPEATED = {
    "bare comments": ("", "c\n", "p min 1"),
    "blank lines": ("", " \n", "x"),
    "percent signs": ("", "%\n", "1"),
    "spaces": ("a", " ", "b,c"),
    "quotes": ("", '"a ', "\n"),
    "digits": ("1 2 ", "1", "x\n"),
    "dots": ("1,2,", "1.", "x\n"),
    "one name many times": ("", "a,", "\n1,2\n"),
    "one end many times": ("", "from,to,", "\n1,2\n"),
    "numbered names": ("", "x{} y,", "\n1,2\n"),
    "short rows under a wide header": ("from,to" + ",x" * 20_000 + "\n", "1,2\n", ""),
    "hashes": ("a,b\nb,a\n", "#a,b\n", ""),
    "braces": ("a b ", " {'", "\n"),
    "nested dicts": ("a b {'w': ", "[", "}\n"),
    "open tags": ("<graphml >", "<graph>", ""),
    "many graphs": ("<graphml >", "<graph/>", "</graphml>"),
    "many keys": (
        "<graphml ><graph>",
        '<edge source="1" target="2"><data key="k{}"/></edge>',
        "</graph></graphml>",
    ),
    "angle brackets": ("", "<a", ""),
    "open lists": ("graph [", "a [ ", ""),
    "many GML keys": ("graph [", "edge [ source 1 target 2 k{} 1 ] ", "]"),
    "many GML graphs": ("", "graph [ k{} 1 ] ", ""),
    "ampersands": ('graph [ node [ id 1 label "', "&a", '" ] ]'),
    "sections": ("*Vertices 2\n", "*Arcs\n1 2\n", ""),
    "stars": ("*Vertices 2\n", "*", ""),
    "many bare vertices": ("*Vertices 9000000\n*Arcs\n1 2\n", " ", ""),
    "origins": ("<END OF METADATA>\n", "Origin 1\n", ""),
    "labels": ("dl n=2 ", "labels embedded ", "data:"),
    "a huge count": ("p sp ", "9", " 1\n"),
    "crs keys": ('{{"type":"FeatureCollection","features":[', '"crs"  ', ""),
}


def repeated(start, unit, end, size=SIZE):
    count = size // len(unit)
    middle = "".join(map(unit.format, range(count))) if "{}" in unit else unit * count
    return (start.replace("{{", "{") + middle + end).encode()


def written(write, *arguments, **options):
    write(*arguments, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def read_under_caps(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    words = [sys.executable, "-c", READ_ALL, *files]
    run = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, ""), list(files)[len(run.stdout.splitlines())]
    return dict(zip(files, run.stdout.splitlines(), strict=True))


def test_repeated_patterns_end_in_a_graph_or_a_refusal(tmp_path):
    files = {name: repeated(*parts) for name, parts in REPEATED.items()}
    said = read_under_caps(tmp_path, files)
    assert "nearly all blank" in said["many keys"]
    assert "nearly all blank" in said["short rows under a wide header"]


def test_tables_that_expand_without_bound(tmp_path):
    zeros = pa.table({"source": np.zeros(2 * 10**7, "int64")})
    long_text = pa.DictionaryArray.from_arrays(np.zeros(10**5, "int32"), ["x" * 10**5])
    text = pa.table({"source": long_text, "target": long_text})
    files = {
        "zeros.feather": written(pyarrow.feather.write_feather, zeros, compression="zstd"),
        "zeros.parquet": written(pyarrow.parquet.write_table, zeros),
        "text.feather": written(pyarrow.feather.write_feather, text),
        "text.parquet": written(pyarrow.parquet.write_table, text, store_schema=False),
    }
    for name, said in read_under_caps(tmp_path, files).items():
        assert "expands" in said, name


def test_matlab_files_that_would_crash_or_expand(tmp_path):
    good = content("g.mat", [(1, 2, 3), (2, 3, 4)], 3)
    packer = zlib.compressobj(9)
    packed = b"".join([*(packer.compress(bytes(2**24)) for _ in range(8)), packer.flush()])
    values = good.index(struct.pack("<II", 9, 16))  # the tag of the matrix's two doubles
    files = {
        "bomb.mat": good[:128] + struct.pack("<II", 15, len(packed)) + packed,
        "type.mat": good[: values + 1] + b"\x7f" + good[values + 2 :],
    }
    said = read_under_caps(tmp_path, files)
    assert "expands" in said["bomb.mat"]
    assert "damaged" in said["type.mat"]


def test_a_sheet_that_repeats_its_rows_without_bound(tmp_path):
    pytest.importorskip("python_calamine")
    cell = '<table:table-cell office:value-type="float" office:value="1" '
    cell += 'table:number-columns-repeated="9000"/>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": '<office:document-content><table:table table:name="a"><table:table-row '
        f'table:number-rows-repeated="9000">{cell}</table:table-row></table:table>'
        "</office:document-content>",
    }
    said = read_under_caps(tmp_path, {"rows.ods": zipped(members)})
    assert "the workbook" in said["rows.ods"]


def test_openstreetmap_ids_that_lie_far_apart(tmp_path):
    pytest.importorskip("osmium")
    ids = range(1, 110_000 * 110_000, 110_000)
    text = '<osm version="0.6">' + "".join(f'<node id="{i}" lat="1" lon="1"/>' for i in ids)
    text += '<way id="1">' + "".join(f'<nd ref="{i}"/>' for i in ids)
    text += '<tag k="highway" v="motorway"/></way></osm>'
    assert read_under_caps(tmp_path, {"far.osm": text.encode()}) == {"far.osm": "109999"}
