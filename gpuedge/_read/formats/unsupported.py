"""Formats that people have and gpuedge does not read. Each is named, with a way out."""

from __future__ import annotations

import re

from gpuedge._errors import InputError
from gpuedge._read.formats import markup
from gpuedge._read.source import Source

MATPOWER = (
    "this is a MATPOWER case, which gpuedge does not read. In MATLAB, "
    "writematrix(mpc.branch(:, 1:2), 'branches.csv') saves its edges; read those with --undirected"
)
_SUMO = (
    "this is a SUMO network, which gpuedge does not read. SUMO's tools/net/net2geojson.py saves "
    "its streets as GeoJSON; or in Python, give read_graph [(e.getFromNode().getID(), "
    "e.getToNode().getID()) for e in sumolib.net.readNet(path).getEdges()]"
)
_MATSIM = (
    "this is a MATSim network, which gpuedge does not read. With net = matsim.read_network(path), "
    "from the package matsim-tools, use read_graph(net.links, nodes=net.nodes)"
)
_OMX = (
    "this is an OMX file, which gpuedge does not read. With the package openmatrix, use "
    "read_graph(openmatrix.open_file(path)[name][:], format='matrix') for one of its matrices"
)
_MATPOWER_BRANCHES = re.compile(r"^[ \t]*+(function\s+mpc\s*=|mpc\.(bus|branch)\s*=)", re.M)
_HDF5 = b"\x89HDF\r\n"


def refuse_known(source: Source) -> None:
    """Refuse a file of such a format."""
    head = source.head
    if _MATPOWER_BRANCHES.search(head):
        raise InputError(MATPOWER)
    if markup.has_root(source, "net") and re.search(r"<(location|edge)\s|sumo", head):
        raise InputError(_SUMO)
    if markup.has_root(source, "network") and re.search(r"<nodes[\s>]|matsim", head):
        raise InputError(_MATSIM)
    if source.data.startswith(_HDF5) and (source.suffix == ".omx" or b"OMX_VERSION" in source.data):
        raise InputError(_OMX)
