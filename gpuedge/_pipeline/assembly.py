"""Building an explicit matrix over the edges that touch, unless it would not fit."""

from __future__ import annotations

from gpuedge._backends import memory
from gpuedge._backends.backend import Backend
from gpuedge._backends.host import COMPILED_EDGES, cpu_backend
from gpuedge._backends.structures import Csr, PairRule
from gpuedge._errors import TooLargeError
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import Operator, PairOperator
from gpuedge._pipeline import footprint

COMPILED_ENTRIES = 500_000
"""From here on, the CPU's kernel repays its loading, even for a graph of few edges."""
SURELY_FREE_BYTES = 2**26
"""Below this, it is not worth asking how much memory there is."""
HEADROOM = 1.25
"""A matrix is refused unless this many times its size is free."""


def assemble_laplacian(L: Operator, instead: str) -> Csr:
    """Return L as CSR, or refuse as `assemble` does."""
    if isinstance(L, PairOperator):  # it is no larger than the user's own matrix
        return L.assemble()
    return assemble(L.network, L.rule(), instead)


def assemble(network: Network, rule: PairRule, instead: str) -> Csr:
    """Return the (M, M) matrix of a `rule`.

    Raises
    ------
    TooLargeError
        If it would not fit. The message gives its size, and ends with what to use `instead`.
    """
    backend = network.backend
    nnz = network.n_entries
    need = footprint.of_matrix(nnz)
    if need > SURELY_FREE_BYTES:
        free = backend.free_bytes(int(HEADROOM * need))
        if free < HEADROOM * need:
            raise TooLargeError(
                f"the matrix would have about {nnz:,.0f} entries and take {memory.pretty(need)}, "
                f"with {memory.pretty(free)} free on {backend.device}; {instead}"
            )
    if type(backend) is Backend and nnz > COMPILED_ENTRIES:  # a small graph with a hub
        backend = cpu_backend(COMPILED_EDGES, None)
    return backend.products.assemble(network.edges, rule)
