"""Clustering on a Dask cluster: one graph sharded over the workers, or many runs on one graph.

``_client.py`` is the place to start reading. It opens the ``_input``, and runs a ``_job.py``, whose
tasks are in ``_worker``. ``_result.py`` has what they leave, for ``_output.py``. All waiting is
done by ``_watch.py``.
"""

from gpuedge._errors import WorkerLostError, require

require("distributed", "dask", "gpuedge.dask")

from gpuedge.dask._client import cluster_edges  # noqa: E402
from gpuedge.dask._result import ShardedResult  # noqa: E402
from gpuedge.dask._sweep import sweep  # noqa: E402

__all__ = ["ShardedResult", "WorkerLostError", "cluster_edges", "sweep"]
