"""Execute notebooks side by side, each in a kernel of its own."""

from __future__ import annotations

import asyncio
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import nbformat
from joblib import Parallel, delayed
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

_SECONDS_FOR_A_CELL = 600
# The chapters' matrices are small, and BLAS threads would only fight the other kernels for cores.
_ONE_THREAD = {"OMP_NUM_THREADS": "1"}
# Whether a fit shows its progress depends on the computer, so no output may record it.
_NO_PROGRESS = {"TQDM_DISABLE": "1"}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


class Job(NamedTuple):
    """A notebook to execute. It runs in the folder of ``path``, and receives its outputs."""

    path: Path
    notebook: nbformat.NotebookNode


class Failure(NamedTuple):
    """Why a notebook stopped: the name of the exception, and the cell with its traceback."""

    exception: str
    report: str


def read(path: Path) -> Job:
    """Read a notebook."""
    return Job(path, nbformat.read(path, as_version=4))


def find(given: Iterable[Path]) -> list[Path]:
    """List the notebooks among some files and folders."""
    found = []
    for path in given:
        found += sorted(path.glob("[!.]*.ipynb")) if path.is_dir() else [path]
    return found


def code_cells(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    """List the cells that a kernel runs."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def execute(
    jobs: Iterable[Job], environment: Mapping[str, str] | None = None
) -> Iterator[tuple[Job, Failure | None]]:
    """Execute each notebook as far as its first error, on one core each, and yield the outcomes.

    ``environment`` adds variables to the kernels'. ``LOKY_MAX_CPU_COUNT`` limits the cores.
    """
    variables = {**_ONE_THREAD, **_NO_PROGRESS, **os.environ, **(environment or {})}
    # A long notebook that started last would leave the other cores idle.
    queue = sorted(jobs, key=lambda job: len(code_cells(job.notebook)), reverse=True)
    side_by_side = Parallel(n_jobs=-1, backend="threading", return_as="generator")
    yield from side_by_side(delayed(_execute_one)(job, variables) for job in queue)


def _execute_one(job: Job, variables: dict[str, str]) -> tuple[Job, Failure | None]:
    client = NotebookClient(
        job.notebook,
        kernel_name="python3",
        timeout=_SECONDS_FOR_A_CELL,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(job.path.parent)}},
    )
    try:
        # client.execute would leave this thread's event loop open.
        asyncio.run(client.async_execute(env=variables, transport_encryption="auto"))
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        exception = getattr(error, "ename", type(error).__name__)
        return job, Failure(exception, _COLOUR_CODE.sub("", str(error)))
    return job, None
