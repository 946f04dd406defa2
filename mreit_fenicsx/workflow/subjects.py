"""One subject of a study: what goes into it, and its way from the case to a record."""

import inspect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..backend.fenicsx import MPI
from ..backend.parallel import on_root
from ..backend.same_input import fingerprint
from ..errors import ConvergenceError, InputError
from ..messages import suggestion
from ..methods.harmonic.variants import HARMONIC_METHODS
from ..reading.case.assembly import read_case
from ..reading.images.formats import read_labels
from ..reading.paths import resolve
from ..results.region_result import RegionResult
from ..results.result import Result
from ..scan.body import Volume
from ..scan.scan import Scan
from ..writing.study_outputs import region_rows
from ..writing.study_records import Record, digests
from .comparison import compare
from .fit_regions import fit_regions
from .footprint import BodySize, needed_memory
from .reconstruction import reconstruct
from .tissue_meshes import FINER, MOST_CELLS

type Input = tuple[Scan, np.ndarray | Volume | None]

_NO_OPTIONS = ("scan", "method", "labels", "comm", "progress")
_REGION_FILES = ("regions.csv", "regions.json", "regions.png")
_IMAGE_FILES = ("conductivity.nii.gz", "report.json", "summary.png")


@dataclass(frozen=True)
class Analysis:
    """What is done to every subject: a `method` with all its `options`, and the name of any `labels`."""

    method: str
    labels: str | None
    options: dict[str, Any]

    @classmethod
    def of(cls, method: str, labels: str | Path | None, options: dict[str, Any]) -> "Analysis":
        """The analysis with its defaults filled in, so that stating one changes nothing."""
        if method not in (methods := ["regions", "fit", *HARMONIC_METHODS]):
            raise InputError(f"There is no method {method!r}. {suggestion(str(method), methods)}")
        parameters = inspect.signature(fit_regions if method == "regions" else reconstruct).parameters
        defaults = {name: one.default for name, one in parameters.items() if name not in _NO_OPTIONS}
        for name in options.keys() - defaults.keys():
            raise InputError(f"`{method}` has no option {name}. {suggestion(name, defaults)}")
        return cls(method, None if labels is None else str(labels), defaults | options)

    def read(self, case: Path) -> Input:
        scan = read_case(case)
        return scan, read_labels(resolve(case.parent, self.labels), scan) if self.labels else None

    def fingerprint(self, scan: Scan, labels: np.ndarray | Volume | None) -> str:
        """A digest of the data as read. It follows every file, and not their times or folder."""
        origin = scan.origin and replace(scan.origin, path=Path())  # It tells how results are stored.
        options = {name: value for name, value in self.options.items() if name != "force"}
        data = scan, scan.warnings, origin, labels
        return fingerprint(version=__version__, method=self.method, options=options, data=data)

    def memory(self, scan: Scan, labels: np.ndarray | Volume | None) -> float:
        """The bytes with which one rank would find the answer that it finds with any more."""
        size = BodySize.of(scan, self.method, labels if isinstance(labels, Volume) else None)
        if self.method == "regions" and size.tetrahedra and scan.mesh is None:
            size = BodySize(tetrahedra=max(size.tetrahedra, min(size.tetrahedra / FINER**2, MOST_CELLS)))
        size = size._replace(voxels=size.voxels / max(self.options["coarsening"], 1) ** 3)
        return needed_memory(scan, self.method, 1, size)

    def solve(self, case: Path, folder: Path, record: Record, comm: MPI.Comm, *, progress: bool) -> Record:
        """Write the usual outputs, and give the record of them. Collective."""
        scan, labels = on_root(comm, lambda: self.read(case), long=True)
        mark = self.fingerprint(scan, labels)
        result: Result | RegionResult
        if self.method == "regions":
            result = fit_regions(scan, labels, comm=comm, progress=progress, **self.options)
            named = self.labels and str(resolve(case.parent, self.labels).absolute())
            result = replace(result, settings=result.settings | {"labels": named, "variable": None})
        else:
            result = reconstruct(scan, self.method, comm=comm, progress=progress, **self.options)
            if isinstance(labels, np.ndarray):  # A coarsened result has another grid.
                labels = Volume(labels, scan.grid)
        found = on_root(comm, lambda: _saved(result, labels, folder), long=True)
        return Record(case=record.case, method=self.method, fingerprint=mark, **found)


def _saved(result: Result | RegionResult, labels: np.ndarray | Volume | None, folder: Path) -> dict[str, Any]:
    if not result.converged:
        result.save(folder / "not-converged")
        raise ConvergenceError(
            "The iteration did not converge. Its last state is in the subject's folder not-converged. "
            "Run `mreit inspect` on the case, or allow more iterations."
        )
    result.save(folder)
    regions = isinstance(result, RegionResult)
    return {
        "files": digests(folder, _REGION_FILES if regions else _IMAGE_FILES),
        "rows": region_rows(result, folder)
        if isinstance(result, RegionResult)
        else compare(result, None, labels).rows,
        "misfit": None if result.misfit is None else float(f"{result.misfit:.3g}"),
        "warnings": list(result.warnings),
    }
