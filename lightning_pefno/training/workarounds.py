"""Every place where we reach past Lightning's public hooks or mend its faults, with the reason."""

import copy
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.utilities.seed import pl_worker_init_function
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import (
    GradientAccumulationScheduler,
    ModelCheckpoint,
    StochasticWeightAveraging,
    WeightAveraging,
)
from lightning.pytorch.trainer.connectors.signal_connector import _SignalConnector
from lightning.pytorch.utilities import rank_zero_info, rank_zero_warn
from lightning.pytorch.utilities.exceptions import SIGTERMException
from lightning.pytorch.utilities.model_helpers import is_overridden
from typing_extensions import override

from .batch import Batch

#: For ``load_from_checkpoint``. Lightning has no public way to ignore a stored instantiator, which
#: would import the classes that the file names.
IMPORT_NOTHING: dict[str, Any] = {"weights_only": True, "_instantiator": None}


def datamodule(trainer: Any) -> Any:
    """That of this call. ``trainer.datamodule`` outlasts its call if plain loaders follow."""
    return trainer._data_connector._datahook_selector.datamodule


def training_loader(trainer: Any) -> Any:
    """The public ``train_dataloader`` is set only after the optimiser has got the parameters."""
    return trainer.fit_loop._data_source.dataloader()


def assemble_plain_batches(trainer: Trainer, module: LightningModule) -> None:
    """Give the module the hook that makes a ``Batch``, unless it or the DataModule has one.

    It cannot be a method, since Lightning would then warn in every run that has a DataModule.
    """
    hook = "on_after_batch_transfer"
    vars(module).pop(hook, None)
    if not (is_overridden(hook, module) or is_overridden(hook, datamodule(trainer))):
        setattr(module, hook, _assemble)


def _assemble(batch: Any, dataloader_idx: int) -> Batch:
    return Batch.of(batch)


def renew_averages(trainer: Any, module: LightningModule) -> None:
    """Averaging callbacks copy the module before a checkpoint, which may resize it, is read."""
    for callback in trainer.callbacks:
        if isinstance(callback, WeightAveraging | StochasticWeightAveraging):
            callback.setup(trainer, module, trainer.state.fn)


def without_a_best(saver: ModelCheckpoint) -> ModelCheckpoint:
    """A callback that monitors nothing calls its newest file the best, and so would W&B."""
    view = copy.copy(saver)
    view.best_k_models = {saver.best_model_path: None}  # type: ignore[dict-item]
    view.best_model_path = ""
    return view


def settle_progress(checkpoint: dict[str, Any], accumulated: int = 1) -> None:
    """Put a checkpoint's counters between two steps, the only place from which all resumes right.

    Lightning counts an epoch that was cut short as done. If ``max_steps`` is set, it counts an
    epoch that was just done once more. It does not store the gradients that it has accumulated.
    """
    if (loop := checkpoint.get("loops", {}).get("fit_loop")) is None:
        return
    batches, epochs = loop["epoch_loop.batch_progress"], loop["epoch_progress"]
    now, epoch = batches["current"], epochs["current"]["started"]
    done, total = now["processed"], batches["total"]["processed"]
    if batches["is_last_batch"] and done == now["ready"]:
        if now["completed"] == done and epochs["current"]["processed"] < epoch:
            return  # it was saved by the validation that ends an epoch
        done, epochs_done = 0, epoch
    elif now["ready"]:
        total -= done % accumulated
        done, epochs_done = done - done % accumulated, epoch - 1
    else:
        return
    for counter in epochs.values():
        counter.update(ready=epoch, started=epoch, processed=epochs_done, completed=epochs_done)
    batches["current"] = dict.fromkeys(now, done)
    batches["total"] = dict.fromkeys(now, total)
    batches["is_last_batch"] = False
    for loader in loop["state_dict"].get("combined_loader", ()):
        if "batches_served" in loader:
            loader["batches_served"] = done


def batches_done(trainer: Trainer) -> int:
    """When training starts: those of its first epoch that came before the checkpoint."""
    loop = trainer.fit_loop
    return loop.epoch_loop.batch_progress.current.completed if loop.restarting else 0


def rejoin_epoch(trainer: Any, module: LightningModule) -> None:
    """In mid-epoch Lightning skips ``on_train_epoch_start``, on which two of its callbacks rely."""
    if trainer.fit_loop.restarted_mid_epoch:
        for callback in trainer.callbacks:
            if isinstance(callback, GradientAccumulationScheduler | StochasticWeightAveraging):
                callback.on_train_epoch_start(trainer, module)


def align_logged_step(trainer: Trainer) -> None:
    """The step that loggers get is counted apart, and drifts by one on most resumptions."""
    if trainer.lightning_module.automatic_optimization and trainer.ckpt_path:
        trainer.fit_loop.epoch_loop._batches_that_stepped = trainer.global_step


class Preemption(Callback):
    """Stops between two steps, with a checkpoint, on SIGTERM or on SLURM's signal to requeue.

    Lightning saves and talks to other ranks inside its handlers. So ranks wait for each other at
    different places, and forked workers save their stale copy. These handlers only take a note.

    Args:
        last: A checkpoint to write too, beside the one from which Lightning resumes under SLURM.
    """

    def __init__(self, last: str | None = None) -> None:
        self.last = last
        self._replaced: dict[int, Any] = {}
        self._terminated = self._to_requeue = self._requeued = self._began = False

    @contextmanager
    def listening(self, trainer: Trainer) -> Iterator[None]:
        """Also cover the making of data, which precedes ``setup``, and what follows training."""
        replaced = self._listen(trainer)
        try:
            yield
        finally:
            _set_handlers(replaced)

    def _listen(self, trainer: Trainer) -> dict[int, Any]:
        number = requeue_signal(trainer)
        if number is None or callable(signal.getsignal(number)):  # a handler of the user's stays
            return {}
        return _set_handlers({number: partial(self._on_requeue_signal, trainer, os.getpid())})

    def _on_requeue_signal(self, trainer: Trainer, pid: int, *_: Any) -> None:
        self._to_requeue = True
        if not self._began and os.getpid() == pid:  # nothing is to be saved yet
            self._requeue(trainer)

    def _on_sigterm(self, previous: Any, *arguments: Any) -> None:
        self._terminated = True
        if callable(previous):
            previous(*arguments)

    @override
    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        trainer._signal_connector = _NoHandlers(trainer)
        self._replaced = self._listen(trainer)

    @override
    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._began = True
        handler = partial(self._on_sigterm, signal.getsignal(signal.SIGTERM))
        self._replaced |= _set_handlers({signal.SIGTERM: handler})

    @override
    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        if batch_idx % trainer.accumulate_grad_batches:
            return
        on_any_rank = partial(trainer.strategy.reduce_boolean_decision, all=False)
        if not on_any_rank(self._terminated or self._to_requeue):
            return
        paths = [self.last] if self.last else []
        if requeue_signal(trainer):
            paths.insert(0, trainer._checkpoint_connector.hpc_save_path(trainer.default_root_dir))
        for path in paths:
            trainer.save_checkpoint(path, weights_only=False)
        number: int = signal.SIGTERM
        if on_any_rank(self._to_requeue):
            number = requeue_signal(trainer) or number
            self._requeue(trainer)
        saved = f"; its checkpoint is {paths[-1]}" if paths else ""
        rank_zero_info(f"A signal stopped the run after step {trainer.global_step}{saved}")
        trainer.strategy.barrier()  # SLURM may end all ranks as soon as one ends
        raise SIGTERMException(128 + number)

    def _requeue(self, trainer: Trainer) -> None:
        if self._requeued or not trainer.is_global_zero:
            return
        self._requeued, job = True, os.environ["SLURM_JOB_ID"]
        if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
            job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
        try:
            subprocess.run(["scontrol", "requeue", job], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            rank_zero_warn(f"job {job} could not be requeued, so resume it by hand: {error}")

    @override
    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """After the last step there is nothing to requeue, but SIGTERM still ends the process."""
        if self._terminated:
            raise SIGTERMException(128 + signal.SIGTERM)
        self._stop_listening()

    @override
    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        self._stop_listening()

    def _stop_listening(self) -> None:
        _set_handlers(self._replaced)
        self._replaced = {}
        self._terminated = self._to_requeue = False


class _NoHandlers(_SignalConnector):
    @override
    def register_signal_handlers(self) -> None:
        """No public switch turns off Lightning's handler of SIGTERM."""


def requeue_signal(trainer: Trainer) -> int | None:
    """The signal on which this job is to be requeued, if it is one of SLURM's."""
    cluster = trainer._accelerator_connector.cluster_environment
    wanted = isinstance(cluster, SLURMEnvironment) and cluster.auto_requeue
    return cluster.requeue_signal if wanted else None  # type: ignore[attr-defined]


def _set_handlers(handlers: dict[int, Any]) -> dict[int, Any]:
    """Return those that they replace. Only the main thread may set any."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {n: signal.signal(n, handler) or signal.SIG_DFL for n, handler in handlers.items()}


def start_worker(rank: int, worker_id: int) -> None:
    """Let a loader's worker outlive the job's signals, or torch would abort the rank's last step.

    Its rank can still terminate it. Seeding is Lightning's, which this function displaces.
    """
    if int(os.environ.get("PL_SEED_WORKERS", 0)):
        pl_worker_init_function(worker_id, rank)
    if sys.platform == "linux":
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        threading.Thread(target=_end_when_the_rank_says, daemon=True).start()


def _end_when_the_rank_says() -> None:
    parent = multiprocessing.parent_process()
    while parent and signal.sigwaitinfo([signal.SIGTERM]).si_pid != parent.pid:
        pass
    os._exit(0)
