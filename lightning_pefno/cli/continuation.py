"""Which run a command belongs to: a new one, a resumed one, or that of a requeued SLURM job."""

import hashlib
import os
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch.utilities import rank_zero_info

from ..errors import InputError
from ..io.configs import option_values
from ..training.run_folder import RunFolder

#: Options of the data that leave the training problem as it is.
_INCIDENTAL = ("cache_dir", "num_workers", "batch_size", "n_val", "n_test", "n_train", "augment")


def with_named_checkpoint(argv: list[str]) -> list[str]:
    """Read ``--ckpt_path best`` and ``last`` as the files of the run whose config is given."""
    argv = list(argv)
    configs = [Path(name) for _, name in option_values(argv, "--config", "-c")]
    runs = [run.path for config in configs if (run := RunFolder.at(config.parent))]
    for place, name in list(option_values(argv, "--ckpt_path")):
        if RunFolder.at(Path(name)):
            raise InputError(f"{name} is a run; give --ckpt_path {name}/checkpoints/best.ckpt")
        if name not in ("best", "last") or Path(name).is_file():
            continue
        if not runs:
            raise InputError(
                f"which run's {name} checkpoint? Give its path, such as "
                f"--ckpt_path {_newest(argv, f'checkpoints/{name}.ckpt')}"
            )
        argv[place] = str(runs[-1] / "checkpoints" / f"{name}.ckpt")
    return argv


def _newest(argv: list[str], file: str) -> Path:
    words = [part for word in argv for part in word.split("=", 1)]
    roots = ["runs", *(root for _, root in option_values(words, "--trainer.default_root_dir"))]
    found = Path(roots[-1]).glob(f"*/{file}")
    return max(found, key=os.path.getmtime, default=Path(roots[-1], "RUN", file))


def slurm_job(argv: list[str]) -> str | None:
    """A name for this command within this SLURM job, which a requeue leaves unchanged."""
    if job := os.environ.get("SLURM_JOB_ID"):
        return f"{job}-{hashlib.sha256(repr(argv).encode()).hexdigest()[:8]}"
    return None


def requeued(job: str | None, folders: list[Path]) -> RunFolder | None:
    """The run that the job began before SLURM started it again."""
    for run in filter(None, map(RunFolder.at, folders if job else [])):
        again = int(os.environ.get("SLURM_RESTART_COUNT", 0)) or any(run.path.glob("hpc_ckpt_*"))
        if again and run.record.get("job") == job:
            return run
    return None


def resumed(
    old: RunFolder | None, new: RunFolder, content: dict[str, Any], config: dict[str, Any]
) -> RunFolder:
    """The run goes on in its folder, unless that would overwrite what cannot be had again."""
    if old is None or not old.config.is_file():
        return new
    before = yaml.safe_load(old.config.read_text(encoding="utf-8"))
    for key in ("optimizer", "lr_scheduler"):
        if before.get(key) != config.get(key):
            raise InputError(
                f"--{key} cannot change when a run is resumed, since its state is restored; "
                "use --init_from to start from the weights alone"
            )
    if content["global_step"] < old.furthest()[0]:
        rank_zero_info(f"{old.path} has gone further than this checkpoint, so a new run begins")
        return new
    problems = [c["data"].get("init_args", {}) for c in (before, config)]
    if any(problems[1].get(k) != v for k, v in problems[0].items() if k not in _INCIDENTAL):
        rank_zero_info(f"The data is not that of {old.path}, so a new run begins")
        return new
    root = config["trainer"]["default_root_dir"]
    stays = root in (None, before["trainer"]["default_root_dir"])
    stays = stays or new.path.parent.resolve() == old.path.parent
    return old if stays else RunFolder(new.path, old.record)
