"""Training the runs of a study that are missing, each in a process of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import NamedTuple

from filelock import FileLock

from ..errors import InputError, PefnoError
from ..io.configs import find_config, option_values, read_config, split_options
from ..support.atomic import write_atomically
from .plan import Plan

FORMAT_VERSION = 1


class Run(NamedTuple):
    """One model under one seed."""

    name: str
    seed: int
    arguments: list[str]
    root: Path
    may_diverge: bool = False  #: whether that is a result, as in a search, and not a failure

    @property
    def diverged(self) -> bool:
        """Whether the weights stopped being finite."""
        return self.may_diverge and any(self.root.glob("**/diverged*"))

    @property
    def finished(self) -> Path | None:
        """The run's folder, once it has been scored."""
        return max((path.parent for path in self.root.glob("*/metrics.json")), default=None)

    @property
    def checkpoint(self) -> str:
        """The final weights of a finished run."""
        return f"{self.finished}/checkpoints/last.ckpt"

    @property
    def metrics(self) -> dict[str, float]:
        """Of a finished run."""
        assert self.finished is not None
        try:
            values = json.loads((self.finished / "metrics.json").read_text())
        except ValueError as error:
            raise InputError(f"{self.finished}/metrics.json is damaged; delete it") from error
        return {key: value for key, value in values.items() if key != "format_version"}

    def check_unchanged(self, resolve: Callable[[list[str]], object]) -> None:
        """Refuse to mix what was trained before with other options, or with an edited config.

        ``resolve`` gives the model, data and trainer that a command line stands for.
        """
        path, saved = (
            self.root / "arguments.json",
            max(self.root.glob("*/config.yaml"), default=None),
        )
        begun = self.finished or any(self.root.glob("*/checkpoints/last.ckpt"))
        if not (begun and saved and path.exists()) or path.read_text() == self._record():
            return
        if resolve(["--config", str(saved)]) != resolve(self.arguments):
            raise InputError(
                f"{self.root} was trained with other options, or its config has been edited "
                f"since (see {saved}); delete that folder, or choose another --out"
            )

    def train(self, group: str, threads: int) -> None:
        """Train from the start or from the last checkpoint. Two studies never train it at once."""
        self.root.mkdir(parents=True, exist_ok=True)
        with FileLock(self.root / ".lock"):
            if self.finished or self.diverged:
                return
            write_atomically(self.root / "arguments.json", self._record())
            command = [sys.executable, "-m", "lightning_pefno", "fit", *self.arguments]
            command += [f"--seed_everything={self.seed}", f"--trainer.default_root_dir={self.root}"]
            if last := max(self.root.glob("*/checkpoints/last.ckpt"), default=None):
                command.append(f"--ckpt_path={last}")
            print(f"{'Resuming' if last else 'Training'} {self.name}, seed {self.seed}", flush=True)
            defaults = {"OMP_NUM_THREADS": str(threads), "WANDB_RUN_GROUP": group}
            environment = defaults | dict(os.environ, PYTHONPATH=_import_path())
            with (log := self.root / "output.log").open("ab") as output:
                done = subprocess.run(
                    command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment
                )
            if not self.diverged and (done.returncode or not self.finished):
                lines = log.read_text(errors="replace").splitlines()[-20:]
                cause = next((s[7:] for s in lines[::-1] if s.startswith("error: ")), f"see {log}")
                raise PefnoError(f"{self.name}, seed {self.seed}, failed: {cause}")

    def _record(self) -> str:
        """The command line with the text of its configs: while it is the same, so is the run."""
        names = option_values(split_options(self.arguments), "--config", "-c")
        configs = [read_config(find_config(name)) for _, name in names]
        record = {"format_version": FORMAT_VERSION, "arguments": self.arguments, "configs": configs}
        return json.dumps(record)


def runs_of(plan: Plan, seeds: list[int], out: Path) -> list[Run]:
    """Every model under every seed, the first seed first."""
    return [
        Run(name, seed, arguments, out / "runs" / f"{name}-seed{seed}")
        for seed in seeds
        for name, arguments in plan.runs.items()
    ]


def train_missing(runs: list[Run], group: str, jobs: int) -> None:
    """Train ``jobs`` at a time. After a failure or an interrupt no further run is begun."""
    threads, stop = max(1, (os.cpu_count() or 1) // jobs), Event()

    def train(run: Run) -> None:
        try:
            if not stop.is_set():
                run.train(group, threads)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(jobs) as pool:
        try:
            list(pool.map(train, [run for run in runs if not run.finished]))
        finally:
            stop.set()


def _import_path() -> str:
    """So that the child finds this very package, even if it is not installed."""
    own = str(Path(__file__).resolve().parents[2])
    return os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), own]))
