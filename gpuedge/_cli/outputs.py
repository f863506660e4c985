"""The files that a command was asked to write: checked first, written last."""

from __future__ import annotations

import importlib.util
import json
import sys
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from gpuedge._errors import InputError, require
from gpuedge._progress import announce
from gpuedge._write.atomic import check_output

if TYPE_CHECKING:
    from gpuedge._corridors import Corridors
    from gpuedge._graph.graph import Graph
    from gpuedge._result import Result
    from gpuedge._result.facts import Facts

STANDARD_OUTPUT = "-"


@dataclass
class Outputs:
    """The output flags."""

    output: str | None = None
    plot: str | None = None
    report: str | None = None
    regions: str | None = None
    vertex_labels: str | None = None
    save: str | None = None
    title: str | None = None
    highlight: int | None = None
    panels: bool = False
    as_json: bool = False
    no_eigenvalues: bool = False
    stability: int | None = None

    @classmethod
    def take(cls, given: dict[str, Any]) -> Outputs:
        """Remove the output flags from a command's arguments."""
        return cls(
            **{field.name: given.pop(field.name) for field in fields(cls) if field.name in given}
        )

    def check(self, inputs: list[str], graph: Graph | None = None, k: Any = None) -> None:
        """Refuse now what would fail once the work is done."""
        from gpuedge._write import labels

        if self.output == STANDARD_OUTPUT and self.as_json:
            raise click.UsageError("-o - and --json would both write to standard output")
        highlights = self.highlight is not None
        if (highlights and self.panels) or ((highlights or self.panels) and not self.plot):
            raise click.UsageError("give one of --highlight and --panels, with --plot")
        if self.title is not None and not (self.plot or self.report):
            raise click.UsageError("--title needs a picture or a report to go on")
        if self.highlight is not None and isinstance(k, int) and not 0 <= self.highlight < k:
            raise InputError(f"there will be no cluster {self.highlight} to highlight")
        if self.plot and not importlib.util.find_spec("matplotlib"):
            require("matplotlib", "plot", "--plot")
        kinds = (
            (self._labels_file, labels.SUFFIXES),
            (self.regions, labels.REGION_SUFFIXES),
            (self.plot, (".png", ".svg", ".pdf")),
            (self.report, (".html", ".htm")),
            (self.vertex_labels, (".csv",)),
            (self.save, ()),
        )
        paths = [
            check_output(path, inputs, suffixes) for path, suffixes in kinds if path is not None
        ]
        if len(set(paths)) < len(paths):
            raise InputError("two outputs have the same name")
        if self._labels_file:
            labels.check_map_output(self._labels_file, graph)
        if self.regions:
            labels.check_map_output(self.regions, graph, is_for_regions=True)

    def json_object(self, result: Facts) -> dict[str, Any]:
        """Return what ``--json`` prints. That asks for the eigenvalues, unless told not to."""
        if not self.no_eigenvalues:
            result._from_the_eigenproblem("eigenvalues")
        return result._record.as_json()

    def write(self, result: Result) -> str:
        """Write the files, and return what to print."""
        self.write_files(result)
        return self.describe(result)

    def describe(self, result: Any) -> str:
        """Return what to print of a result, which may be a sharded one."""
        from gpuedge._explain.summary import as_summary
        from gpuedge._explain.tables import rows_of

        extra = {"stability": result.stability(self.stability)} if self.stability else {}
        if self.as_json:
            rows = rows_of(result._columns() | extra | {"name": result.names})
            return json.dumps(self.json_object(result) | {"clusters": rows}, default=str)
        outline = result._outline()
        name = outline.table.pop("name")
        outline.table.update(extra, name=name)
        return self._with_paths(as_summary(outline))

    def write_corridors(self, corridors: Corridors) -> str:
        """Do the same for corridors."""
        from gpuedge._explain.tables import rows_of

        self.write_files(corridors)
        if not self.as_json:
            return self._with_paths(corridors.summary())
        graph = corridors.graph
        totals: dict[str, Any] = {"edges": graph.n_edges, "vertices": graph.n_vertices}
        totals |= {"flow_share": corridors.flow_share, "notices": corridors.notices}
        return json.dumps(totals | {"corridors": rows_of(corridors._columns())}, default=str)

    def echo(self, text: str) -> None:
        """Print, to standard error if the labels have standard output."""
        click.echo(text, err=self.output == STANDARD_OUTPUT)

    def write_files(self, labelled: Any) -> None:
        """Write those of a result, or of corridors."""
        from gpuedge._backends.host import cpu_backend
        from gpuedge._write.labels import WRITERS

        announce("writing")
        edges = labelled._labelled
        if self.output == STANDARD_OUTPUT:
            WRITERS[".csv"](edges, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        elif self.output:
            # What is printed takes about as long to work out as the labels do to write.
            steps = [partial(labelled.write, self.output), lambda: labelled._descriptions]
            cpu_backend(edges.given.n_edges, edges.n_jobs).tasks.map(lambda step: step(), steps)
        if self.regions:
            labelled.regions(self.regions)
        if self.vertex_labels:
            labelled.vertex_labels(self.vertex_labels)
        if self.save:
            labelled.save(self.save)
        if self.report:
            labelled.report(self.report, title=self.title)
        if self.plot:
            announce("drawing")
            labelled.plot(self.plot, highlight=self.highlight, panels=self.panels, title=self.title)

    def _with_paths(self, summary: str) -> str:
        written = {
            "Labels": self._labels_file,
            "Regions": self.regions,
            "Vertices": self.vertex_labels,
            "Result": self.save,
            "Picture": self.plot,
            "Report": self.report,
        }
        return "\n".join([summary, *(f"{name}: {path}" for name, path in written.items() if path)])

    @property
    def _labels_file(self) -> str | None:
        return None if self.output == STANDARD_OUTPUT else self.output
