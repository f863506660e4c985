"""The PTX of the portable kernels, compiled with no GPU, and kept for the checks that read it."""

import os
import sys
from functools import cache
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import PathFinder
from pathlib import Path
from unittest import mock

MODULE = "gpuedge._backends.portable.ptx"
FOLDER = Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache"), "harness-ptx").expanduser()


def without_a_gpu(to_ptx):
    """Wrap `ptx.to_ptx`. numba-cuda asks the device for nothing but its capability."""

    def compile_anyhow(kernel, capability):
        import_module(MODULE)._numba_cuda()
        device = mock.Mock(compute_capability=divmod(capability, 10))
        with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device):
            return to_ptx(kernel, capability)

    return compile_anyhow


def _on_disk(to_ptx):
    @cache
    def cached(kernel, capability):
        from gpuedge._backends.portable.sources import versioned_name

        file = FOLDER / f"{versioned_name(kernel)}-{capability}.ptx"
        if not file.exists():
            FOLDER.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(to_ptx(kernel, capability))
            draft.replace(file)
        return file.read_text()

    return cached


def _patch(module):
    module.to_ptx = _on_disk(without_a_gpu(module.to_ptx))


class _OnImport(MetaPathFinder):
    """The module imports Numba, which the tests of start-up forbid until it is needed."""

    def find_spec(self, name, path, target=None):
        if name != MODULE:
            return None
        spec = PathFinder.find_spec(name, path)
        run = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (run(module), _patch(module))
        return spec


def install():
    if MODULE in sys.modules:
        _patch(sys.modules[MODULE])
    else:
        sys.meta_path.insert(0, _OnImport())
