"""cuML, cuDF and RMM cannot run with no GPU, so our calls are held to their source.

That is the source of the oldest release that we allow, and of the newest.
"""

import ast
import inspect
import os
import re
from pathlib import Path

import pytest

from gpuedge._backends.cuda.allocator import RMM_POOLS

pytestmark = [pytest.mark.cuda_check, pytest.mark.any_cupy]

KMEANS = "cuml/cluster/kmeans.pyx"
SPECTRAL = "cuml/cluster/spectral_clustering.pyx"
RESOURCES = "rmm/pylibrmm/memory_resource/_memory_resource.pyx"
FACTS = {
    "KMeans is exported": ("cuml/cluster/__init__.py", r"import .*\bKMeans\b"),
    "SpectralClustering takes COO": (SPECTRAL, r'accept_sparse=\("coo" if precomputed'),
    "cuML sets the allocator": ("cuml/__init__.py", r"set_allocator\(rmm_cupy_allocator\)"),
    "cuDF sets the allocator": ("cudf/__init__.py", r"set_allocator\(rmm_cupy_allocator\)"),
    "a handle for each thread": ("cuml/internals/base.py", r"_THREAD_STATE\.handle = "),
    "float32 and float64 pass": (KMEANS, r'dtype=\("float32", "float64"\)'),
    "C order is not copied": (KMEANS, r'X = cp\.asarray\(X, order="C"\)'),
    "the start is an array like X": (KMEANS, r'self\.init,\s+order="C",\s+dtype=X\.dtype'),
    "fit waits for its stream": (KMEANS, r"handle\.sync\(\)(.|\n){,200}self\.labels_ = labels"),
    "labels follow output_type": (KMEANS, r"labels_ = ReflectedAttr\(\)"),
    "RMM's allocator": ("rmm/allocators/cupy.py", r"def rmm_cupy_allocator\(nbytes"),
    "the current resource": ("rmm/mr/__init__.py", r'"get_current_device_resource"'),
    "resources form a chain": (RESOURCES, r"cpdef DeviceMemoryResource get_upstream\(self\)"),
    "factorize gives CuPy codes and an Index": (
        "cudf/core/single_column_frame.py",
        r"def factorize\([^)]*\) -> tuple\[cp\.ndarray, Index\]",
    ),
    "ids keep their order": (
        "cudf/core/column/column.py",
        r"def unique(.|\n){,600}stable_distinct",
    ),
    "values takes nullable numbers": (
        "cudf/core/single_column_frame.py",
        r"def values(.|\n){,200}not col\.has_nulls\(\):\s+return cp\.asarray\(col\)",
    ),
    "concat": ("cudf/core/reshape.py", r"def concat\(\s+objs,[^)]*ignore_index"),
    "the paper's seeding": (KMEANS, r'kmeans\.init == "k-means\+\+"'),
    "restarts": (KMEANS, r"params\.n_init = kmeans\.n_init"),
    "the centres follow output_type": (KMEANS, r"cluster_centers_ = ReflectedAttr\(\)"),
}
OLDEST_SPELLINGS = {
    "SpectralClustering takes COO": r"X = X\.tocoo\(\)",
    # There each model has its own, which asks less of us.
    "a handle for each thread": r"self\.handle = \(?\s*pylibraft\.common\.handle\.Handle\(\)",
    "float32 and float64 pass": r"check_dtype=\[np\.float32, np\.float64\]",
    "C order is not copied": r'input_to_cuml_array\(\s*X,\s+order="C"',
    "the start is an array like X": r'self\.init,\s+order="C",\s+convert_to_dtype=\(dtype',
    "labels follow output_type": r"labels_ = CumlArrayDescriptor\(",
    "the centres follow output_type": r"cluster_centers_ = CumlArrayDescriptor\(",
    "ids keep their order": r'def unique(.|\n){,600}drop_duplicates\(\[self\], keep="first"',
}


@pytest.fixture(params=["oldest", "newest"])
def release(request):
    return request.param


@pytest.fixture
def read(release):
    folder = os.environ.get("GPUEDGE_RAPIDS_SOURCE")
    if not folder:
        pytest.skip("ci/cuda-check unpacks the wheels of cuML, cuDF and RMM for this")
    return lambda name: Path(folder, release, name).read_text()


@pytest.mark.parametrize("fact", FACTS)
def test_what_we_count_on(read, release, fact):
    file, pattern = FACTS[fact]
    if release == "oldest":
        pattern = OLDEST_SPELLINGS.get(fact, pattern)
    assert re.search(pattern, read(file))


def test_the_pools_of_rmm_have_those_names(read):
    assert set(re.findall(r"^(?:cdef )?class (\w+)", read(RESOURCES), re.M)) >= RMM_POOLS | {
        "CudaMemoryResource"
    }


@pytest.mark.parametrize(("name", "file"), [("KMeans", KMEANS), ("SpectralClustering", SPECTRAL)])
def test_a_stand_in_has_the_real_keywords_and_defaults(read, ledger, name, file):
    import cuml.cluster

    real = re.search(rf"class {name}.*?def __init__\((.*?)\):", read(file), re.S)[1]
    defaults = dict(re.findall(r"(\w+)=([^,\n]+)", real))
    for keyword, parameter in inspect.signature(getattr(cuml.cluster, name)).parameters.items():
        assert parameter.default == eval(defaults[keyword]), keyword


@pytest.mark.parametrize("kind", ["Series", "Index"])
def test_columns_have_the_members_that_we_use(read, ledger, kind):
    import cudf

    files = ["series", "index", "single_column_frame", "indexed_frame", "frame"]
    trees = [ast.parse(read(f"cudf/core/{file}.py")) for file in files]
    classes = {node.name: node for tree in trees for node in tree.body if hasattr(node, "bases")}

    def members(name):
        node = classes.get(name)
        if node is None:
            return set()
        inherited = [members(ast.unparse(base)) for base in node.bases]
        return {getattr(member, "name", None) for member in node.body}.union(*inherited)

    used = {name for name in dir(cudf.Series([1])) if not name.startswith("_")}
    if kind == "Index":  # only a table's columns are sampled, and those are Series
        used.remove("head")
    assert used <= members(kind)
