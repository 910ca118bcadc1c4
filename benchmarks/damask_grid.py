"""Running DAMASK's grid solver, and ours in its place."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

#: None unless it is on the PATH.
DAMASK_GRID = shutil.which("DAMASK_grid")
#: What the console script ``pefno-grid`` runs.
PEFNO_GRID = [
    sys.executable,
    "-c",
    "import sys; from lightning_pefno.cli.grid import main; sys.exit(main())",
]
#: One thread of one process, which looks for no other. Python takes this checkout's package.
_SETTINGS = {
    "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_osc": "^ucx",
    "OMPI_MCA_ess_singleton_isolated": "1",
}


def run_job(folder: Path, arguments: str, *, ours: bool = False) -> float:
    """Run ``DAMASK_grid ARGUMENTS`` in a folder on one core, and return its CPU seconds.

    What it prints goes to ``DAMASK_grid.log`` there. With ``ours``, the program is ``pefno-grid``.

    Raises:
        RuntimeError: With the end of that log, if the job fails.
    """
    program = PEFNO_GRID if ours else [DAMASK_GRID or "DAMASK_grid"]
    log = folder / ("pefno-grid.log" if ours else "DAMASK_grid.log")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with log.open("wb") as stream:
        done = subprocess.run(
            [*program, *arguments.split()],
            cwd=folder,
            env=os.environ | _SETTINGS,
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=subprocess.STDOUT,
        )
    if done.returncode:
        raise RuntimeError(log.read_text(errors="replace")[-2000:])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
