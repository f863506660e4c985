"""Small files that show each kind of misreading, with the right results."""

import json
import re
import warnings

import pytest

from gpuedge import InputError, read_graph
from tests.conftest import DATA
from tests.io.samples import triples

FOLDER = DATA.parent / "cases" / "files"
CASES = json.loads((FOLDER / "cases.json").read_text()) if FOLDER.exists() else []


def canonical(edges, directed):
    rows = [(str(s), str(t), float(1 if w is None else w)) for s, t, w in edges]
    return sorted(row if directed else (*sorted(row[:2]), row[2]) for row in rows)


@pytest.mark.parametrize("case", CASES or [None], ids=lambda case: case and case["file"])
def test_a_file_is_read_right_or_the_user_is_told(case):
    if case is None:
        pytest.skip("the folder cases/files is not beside the public data sets")
    if case["file"].endswith(".mat"):
        pytest.importorskip("matio")
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        try:
            graph = read_graph(FOLDER / case["file"], **case.get("options", {}))
            told = " ".join(str(notice.message) for notice in notices)
        except InputError as error:
            assert "tell" in case, error  # noqa: PT017
            told = str(error).replace(case["file"], "")
    if "tell" in case:
        assert re.search(case.get("mention", "."), told)
    else:
        directed = case["directed"]
        assert graph.directed == directed
        assert canonical(triples(graph), directed) == canonical(case["edges"], directed)
