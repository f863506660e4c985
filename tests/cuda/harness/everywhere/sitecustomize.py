"""With this folder on PYTHONPATH, every new interpreter finds the mocked GPU when it imports CuPy.

That lets whole scripts, which start processes of their own, run as they would on a real one.
"""

import sys


class InstallOnImport:
    def find_spec(self, name, path=None, target=None):
        if name != "cupy":
            return None
        import importlib.util

        sys.meta_path.remove(self)
        return importlib.util.spec_from_loader(name, self)

    def create_module(self, spec):
        from tests.cuda import harness

        return harness.install()

    def exec_module(self, module):
        pass


sys.meta_path.insert(0, InstallOnImport())
