"""The files that a command was asked to write: checked first, written last."""

from __future__ import annotations

import importlib.util
import json
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from gpuedge._errors import InputError, require
from gpuedge._progress import announce
from gpuedge._write.atomic import check_output

if TYPE_CHECKING:
    from gpuedge._graph.graph import Graph
    from gpuedge._result import Result
    from gpuedge._result.facts import Facts


@dataclass
class Outputs:
    """The output flags."""

    output: str | None = None
    plot: str | None = None
    report: str | None = None
    save: str | None = None
    highlight: int | None = None
    panels: bool = False
    as_json: bool = False
    no_eigenvalues: bool = False

    @classmethod
    def take(cls, given: dict[str, Any]) -> Outputs:
        """Remove the output flags from a command's arguments."""
        return cls(
            **{field.name: given.pop(field.name) for field in fields(cls) if field.name in given}
        )

    def check(self, inputs: list[str], graph: Graph | None = None, k: Any = None) -> None:
        """Refuse now what would fail once the work is done."""
        from gpuedge._write import graphs, labels

        highlights = self.highlight is not None
        if (highlights and self.panels) or ((highlights or self.panels) and not self.plot):
            raise click.UsageError("give one of --highlight and --panels, with --plot")
        if self.highlight is not None and isinstance(k, int) and not 0 <= self.highlight < k:
            raise InputError(f"there will be no cluster {self.highlight} to highlight")
        if self.plot and not importlib.util.find_spec("matplotlib"):
            require("matplotlib", "plot", "--plot")
        kinds = (
            (self.output, labels.WRITERS),
            (self.plot, (".png", ".svg", ".pdf")),
            (self.report, (".html", ".htm")),
            (self.save, ()),
        )
        paths = [
            check_output(path, inputs, suffixes) for path, suffixes in kinds if path is not None
        ]
        if len(set(paths)) < len(paths):
            raise InputError("two outputs have the same name")
        if graph is not None and self.output and self.output.lower().endswith(".geojson"):
            graphs.require_coordinates(graph)

    def json_object(self, result: Facts) -> dict[str, Any]:
        """Return what ``--json`` prints. That asks for the eigenvalues, unless told not to."""
        if not self.no_eigenvalues:
            result._from_the_eigenproblem("eigenvalues")
        return result._record.as_json()

    def write(self, result: Result) -> str:
        """Write the files, the labels first, and return what to print."""
        from gpuedge._pipeline.devices import cpu_backend

        announce("writing")
        if self.output:
            # What is printed takes about as long to work out as the labels do to write.
            backend = cpu_backend(result.graph.n_edges, result.settings["n_jobs"])
            steps = partial(result.write, self.output), lambda: result._tables
            backend.tasks.map(lambda step: step(), steps)
        if self.save:
            result.save(self.save)
        if self.report:
            result.report(self.report)
        if self.plot:
            announce("drawing")
            result.plot(self.plot, highlight=self.highlight, panels=self.panels)
        if self.as_json:
            table = {name: values.tolist() for name, values in result._tables.clusters().items()}
            rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
            return json.dumps(self.json_object(result) | {"clusters": rows})
        written = {
            "Labels": self.output,
            "Result": self.save,
            "Picture": self.plot,
            "Report": self.report,
        }
        return "\n".join(
            [result.summary(), *(f"{name}: {path}" for name, path in written.items() if path)]
        )
