"""``pefno fit``, ``validate`` and ``test``: Lightning's own, in a folder for each run."""

import re
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ...errors import InputError, PefnoError, out_of_memory_as
from ..quiet import quiet_lightning

if TYPE_CHECKING:
    from ..config import Experiment

HELP = """\
usage: pefno {command} --config FILE [--ckpt_path CKPT] [overrides]

  --config FILE        such as conf/pefno.yaml; a later one overrides an earlier one
  --ckpt_path CKPT     the checkpoint to resume or to score; without --config, its run's is used
  --init_from CKPT     fine-tune: start a new run from these weights, or from the packaged green
  --optimizer CLASS    such as SGD, with --optimizer.lr X; --lr_scheduler CLASS adds a schedule
  --print_config       print every option with its value, and stop
  --full-help          describe every option of Lightning's trainer
  --model.help CLASS   describe a model's options; --data.help CLASS does so for the data

common overrides:
  --data.n_train N  --data.n_val N  --data.n_test N  --data.grid "[64,64]"
  --data.batch_size N  --data.cache_dir DIR  --model.learning_rate X  --seed_everything N
  --trainer.max_epochs N  --trainer.default_root_dir DIR  --trainer.devices N --trainer.strategy ddp
"""


def main(command: str, argv: list[str]) -> None:
    """Run the command, and report its figures."""
    if {"-h", "--help"} & set(argv):
        print(HELP.format(command=command), end="")
        return
    with quiet_lightning(), _explained():
        from ..config import Experiment

        experiment = Experiment(command, ["--help" if w == "--full-help" else w for w in argv])
        with experiment.preemption.listening(experiment.trainer):
            _run_and_report(experiment)


def _run_and_report(experiment: "Experiment") -> None:
    trainer, status = experiment.trainer, 1
    try:
        _report(experiment, _run(experiment))
        status = 0
    except BaseException as error:
        with suppress(AttributeError, TypeError):  # so that the message gets a line of its own
            trainer.progress_bar_callback.train_progress_bar.close()  # type: ignore[union-attr]
        if trainer.world_size > 1:
            _name_the_rank(error, trainer.global_rank)
        raise
    finally:
        for logger in trainer.loggers:
            if hasattr(logger, "finish"):
                logger.finish(status)


def _name_the_rank(error: BaseException, rank: int) -> None:
    """Raise a message that says where among the processes something failed."""
    if isinstance(error, PefnoError | OSError):
        raise PefnoError(f"rank {rank}: {error}") from error
    if message := _failure_of_another_rank(error, rank):
        raise PefnoError(message) from error
    error.add_note(f"This happened on rank {rank}.")


def _failure_of_another_rank(error: BaseException, rank: int) -> str | None:
    """The one place that reads a message: torch tells of other processes in words alone."""
    from torch.multiprocessing.spawn import ProcessRaisedException

    if isinstance(error, ProcessRaisedException):
        ours = re.search(r"(?s).*\nlightning_pefno\.errors\.\w+: (.*)", error.msg)
        return f"rank {error.error_index}: {ours[1].strip()}" if ours else None
    if isinstance(error, RuntimeError) and re.search("(closed|reset) by peer", str(error)):
        return f"rank {rank} stopped, because another rank did"
    return None


@contextmanager
def _explained() -> Iterator[None]:
    """Turn a lack of memory, and Lightning's own refusals of an option, into messages."""
    from lightning.fabric.utilities.exceptions import MisconfigurationException

    try:
        with out_of_memory_as("out of memory; use a smaller batch, grid or network"):
            yield
    except (ValueError, MisconfigurationException) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if not frame.f_globals["__name__"].startswith("lightning."):
            raise
        raise InputError(f"Lightning refused an option: {error}") from error


def _run(experiment: "Experiment") -> Mapping[str, float]:
    from ...inference.checkpoint import read_checkpoint
    from ..config import has

    trainer, model, data = experiment.trainer, experiment.model, experiment.datamodule
    command, checkpoint = experiment.command, experiment.ckpt_path
    if command == "fit":
        trainer.fit(model, datamodule=data, ckpt_path=checkpoint, weights_only=True)
        if not has(data, "test"):
            return {k: float(v) for k, v in trainer.callback_metrics.items() if k[:4] == "val/"}
        if checkpoint and trainer.global_step == experiment.resumed_step:
            # The run was over, so no callback has handed over its averaged weights.
            model.on_load_checkpoint(content := read_checkpoint(checkpoint))
            model.load_state_dict(content["state_dict"])
        checkpoint = None
    elif checkpoint is None:
        raise InputError(f"{command} needs --ckpt_path, since an untrained model's score is no use")
    elif not has(data, split := "val" if command == "validate" else "test"):
        raise InputError(f"there is nothing to score: data.n_{split} is 0")
    score = trainer.validate if command == "validate" else trainer.test
    results = score(model, datamodule=data, ckpt_path=checkpoint, verbose=False, weights_only=True)
    return results[0] if results else {}


def _report(experiment: "Experiment", metrics: Mapping[str, float]) -> None:
    if not experiment.trainer.is_global_zero:
        return
    experiment.folder.write_json("metrics.json", dict(sorted(metrics.items())))
    print()
    for key, value in sorted(metrics.items()):
        share = "rel_l2" in key or key.endswith(("error_bound", "energy_error", "estimate"))
        print(f"{key:<26}" + (f"{100 * value:10.3f} %" if share else f"{value:10.4g}"))
    print(f"\nThe run is in {experiment.folder.path}")
    for name in ("figures", "checkpoints"):
        if (folder := experiment.folder.path / name).is_dir():
            print(f"Its {name} are in {folder}")
