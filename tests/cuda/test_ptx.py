"""The portable kernels under the real compiler. That needs numba-cuda, but no CuPy or GPU."""

import re

import pytest

from tests.cuda.harness.ptx_cache import without_a_gpu

pytestmark = pytest.mark.xdist_group("ptx")

CAPABILITIES = [75, 80, 86, 89, 90, 100, 120]


@pytest.fixture(scope="module")
def compiled():
    """Each kernel's PTX for the oldest card, which every newer one can take too."""
    from gpuedge._backends.cuda.installation import numba_cuda_version

    if numba_cuda_version() is None:
        pytest.skip("numba-cuda is not installed: ci/ptx runs this")
    from gpuedge._backends.portable import language, ptx
    from gpuedge._partition.multilevel import cycle  # noqa: F401, as it imports every kernel

    to_ptx = without_a_gpu(ptx.to_ptx)
    return {kernel: to_ptx(kernel, CAPABILITIES[0]) for kernel in language.KERNELS.values()}


@pytest.mark.parametrize("capability", CAPABILITIES)
def test_every_kernel_assembles(compiled, capability):
    from gpuedge._backends.portable import ptx

    assert len(compiled) > 25
    for kernel, text in compiled.items():
        assert kernel.__name__.encode() in ptx.assemble(text, capability)


def test_every_kernel_stands_alone_and_has_the_parameters_that_are_launched(compiled):
    from gpuedge._backends.portable import language, ptx

    for kernel, text in compiled.items():
        assert ".extern" not in text
        assert f".maxntid {ptx.MOST_LANES}" in text
        head = text.partition(f".entry {kernel.__name__}(")[2].partition(")")[0]
        wanted = [int] * (3 if language.has_rounds(kernel) else 1)
        wanted += language._flat_parameters(kernel)
        found = re.findall(r"\.param \.(\w+)", head)
        assert found == ["f64" if kind is float else "u64" for kind in wanted]


def successors(text):
    """Return the entry's instructions, and the places that each can be followed by."""
    body = text.partition(".entry ")[2].partition("{")[2]
    lines = [line.strip() for line in body.splitlines() if line.strip()]
    place = {line[:-1]: i for i, line in enumerate(lines) if line.endswith(":")}
    following = []
    for i, line in enumerate(lines):
        assert "brx" not in line
        jump = re.search(r"\bbra(?:\.uni)?\s+(\S+);", line)
        goes_on = line.startswith("@") or not (jump or line in ("ret;", "exit;", "}"))
        following.append([i + 1] * goes_on + ([place[jump[1]]] if jump else []))
    return lines, following


def skips_the_barrier(text):
    """Tell whether a lane that has touched memory can end without meeting a barrier."""
    lines, following = successors(text)
    to_do = [i for i, line in enumerate(lines) if re.search(r"\b(ld|st|atom|red)\.global", line)]
    seen = set(to_do)
    while to_do:
        i = to_do.pop()
        if re.search(r"\b(ret|exit|trap);", lines[i]):
            return True
        if not re.match(r"bar(rier)?\.sync", lines[i]):
            to_do += [j for j in following[i] if j not in seen]
            seen.update(following[i])
    return False


def test_every_lane_reaches_the_one_barrier(compiled):
    from gpuedge._backends.portable.language import has_rounds

    for kernel, text in compiled.items():
        assert len(re.findall(r"bar(?:rier)?\.sync", text)) == has_rounds(kernel)
        assert skips_the_barrier(text) != has_rounds(kernel)
