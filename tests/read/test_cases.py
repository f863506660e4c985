"""Small files that show each kind of misreading, with the right results."""

import json
import re
import warnings
from pathlib import Path

import pytest

from gpuedge import InputError, read_graph
from tests.helpers.files import triples

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "cases.json").read_text())


def canonical(edges, directed):
    rows = [(str(s), str(t), float(1 if w is None else w)) for s, t, w in edges]
    return sorted(row if directed else (*sorted(row[:2]), row[2]) for row in rows)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_is_read_right_or_the_user_is_told(case):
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
