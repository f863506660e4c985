"""The docs' code runs, and imports go one way."""

import ast
import re
from pathlib import Path

import pytest

import gpuedge

ROOT = Path(__file__).parent.parent
LAYERS = [
    "_version",
    "_errors",
    "_progress",
    "_backends",
    "_graph",
    "datasets",
    "_operators",
    "_eigen",
    "_labels",
    "_pipeline",
    "_read",
    "_explain",
    "_write",
    "_draw",
    "_result",
    "_cluster",
    "_matrices",
    "_scan",
    "_estimator",
    "dask",
    "_cli",
    "__main__",
    "__init__",
]


def test_imports_go_one_way():
    for file in (ROOT / "gpuedge").rglob("*.py"):
        layer = LAYERS.index(file.relative_to(ROOT / "gpuedge").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gpuedge."):
                assert LAYERS.index(node.module.split(".")[1]) <= layer, (
                    f"{file} imports {node.module}"
                )


def test_every_public_name_has_an_example():
    for name in set(gpuedge.__all__) - {"__version__", "datasets"}:
        assert ">>>" in getattr(gpuedge, name).__doc__, name


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)), {})
    assert list(tmp_path.glob("*.png"))


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
