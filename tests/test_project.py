"""The docs' code runs, and imports go one way."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import gpuedge
from tests.helpers.results import expects

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "gpuedge"
PUBLIC_MODULES = ["_cluster", "_compare", "_corridors", "_matrices", "_scan", "_estimator"]
LAYERS = [
    ["_version", "_errors", "_progress", "_defaults", "_docstrings", "_caching"],
    ["_backends"],
    ["_graph"],
    ["datasets", "_operators"],
    ["_eigen"],
    ["_problem", "_kmeans", "_paths"],
    ["_partition"],
    ["_pipeline", "_read"],
    ["_explain"],
    ["_write"],
    ["_draw"],
    ["_result"],
    [*PUBLIC_MODULES, "dask"],
    ["_cli"],
    ["__main__", "__init__"],
]
EIGEN_LAYERS = [
    ["blocks", "vectors"],
    ["iterations", "preconditioner"],
    ["plan", "spectrum"],
    ["routes"],
    ["solve", "localization", "__init__"],
]
PARTITION_LAYERS = [
    ["balance"],
    ["repair"],
    ["roles"],
    ["multilevel"],
    ["districts"],
    ["__init__"],
]


@pytest.mark.parametrize(
    ("package", "layers"),
    [
        ("gpuedge", LAYERS),
        ("gpuedge._eigen", EIGEN_LAYERS),
        ("gpuedge._partition", PARTITION_LAYERS),
    ],
)
def test_imports_go_one_way_and_never_sideways(package, layers):
    height = {name: i for i, layer in enumerate(layers) for name in layer}
    folder = ROOT.joinpath(*package.split("."))
    for file in folder.rglob("*.py"):
        own = file.relative_to(folder).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(f"{package}."):
                other = node.module.removeprefix(f"{package}.").partition(".")[0]
                assert other == own or height[other] < height[own], f"{file} imports {node.module}"


def test_tests_share_code_only_through_helpers():
    for file in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tests"):
                names = [*node.module.split("."), *(alias.name for alias in node.names)]
                assert not [n for n in names if re.match("test_|conftest", n)], file


def test_an_unexpected_notice_fails_a_test():
    with pytest.raises(gpuedge.GpuEdgeWarning):
        gpuedge.cluster_edges([(0, 1, -2.0), (1, 2, 1.0)], 2)


def test_only_a_swap_assigns_several_values_at_once():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple):
                targets = [ast.unparse(target) for target in getattr(node.targets[0], "elts", [])]
                swapped = [ast.unparse(value) for value in reversed(node.value.elts)]
                assert targets in ([], swapped), f"{file}:{node.lineno}"


def test_device_code_scatters_extremes_through_the_back_end():
    """CuPy's ``maximum.at`` and ``minimum.at`` round float64: see `Indexing.max_by`."""
    for file in PACKAGE.rglob("*.py"):
        assert not re.search(r"\b(xp|cupy)\.m(ax|in)imum\.at\b", file.read_text()), file


def test_help_describes_every_parameter_and_result():
    pytest.importorskip("distributed")
    from tests.released.surface import own_methods, public_objects

    documented = {}
    for name, value in public_objects().items():
        if inspect.isfunction(value) or value in (gpuedge.Graph, gpuedge.EdgeClustering):
            documented[name] = value
        if inspect.isclass(value):
            assert "$" not in value.__doc__, name
            documented |= {f"{name}.{n}": method for n, method in own_methods(value).items()}
    for name, value in documented.items():
        text = inspect.getdoc(value)
        headings = re.findall(r"^(\S[^:\n]*)(?: : .*)?\n    \S", text, re.M)
        described = {word.lstrip("*") for heading in headings for word in heading.split(", ")}
        signature = inspect.signature(value)
        assert set(signature.parameters) - {"self"} <= described, name
        assert signature.return_annotation == "None" or "Returns\n-------" in text, name
        assert "$" not in text, name


def test_the_code_points_to_sections_that_exist():
    sections = re.findall(r"^## (.*)", (ROOT / "docs/derivations.md").read_text(), re.M)
    cited = set()
    for file in PACKAGE.rglob("*.py"):
        text = " ".join(file.read_text().split())
        for names in re.findall(r'((?:"[^"]+"(?: and)? )+)in ``docs/derivations.md``', text):
            cited |= set(re.findall(r'"([^"]+)"', names))
    assert cited == set(sections)


def run_the_code_in(page, folder, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(folder)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)), names)
    assert list(folder.glob("*.png"))
    return names


def test_the_code_in_the_readme_runs(tmp_path, monkeypatch):
    assert run_the_code_in("README.md", tmp_path, monkeypatch)["result"].n_clusters == 8


@expects("minimised directly")
def test_the_tutorial_comes_to_its_finding(data, tmp_path, monkeypatch):
    for file in (data / "flights").iterdir():
        (tmp_path / file.name).symlink_to(file.absolute())
    found = run_the_code_in("docs/tutorial.md", tmp_path, monkeypatch)
    pairs = zip(found["regions"].names, found["stability"], strict=True)
    assert {name[-3:] for name, overlap in pairs if overlap > 0.9} >= {"ATL", "ORD", "DFW", "DEN"}


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
