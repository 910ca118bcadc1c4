"""Lightning's W&B logger, made to ask nothing and to cost no training run."""

import os
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_only
from typing_extensions import override

from ..support.atomic import local_path
from .workarounds import without_a_best

#: Offline, the client is also kept from probing the machine, and from reporting errors.
OFFLINE_SETTINGS = dict.fromkeys(
    ("silent", "x_disable_stats", "x_disable_meta", "x_disable_machine_info"), True
)
_NO_REPORTS = {"WANDB_ERROR_REPORTING": "false"}


def choose_mode(offline: bool, asked: str | None = None) -> str:
    """``online`` wherever the client would be without asking anything. Nothing is contacted."""
    import wandb

    asked = (asked or os.environ.get("WANDB_MODE", "")).lower().replace("dryrun", "offline")
    if asked == "disabled" or (asked and not offline):
        return asked
    if offline:
        return "offline"
    if wandb.run is not None:  # Lightning logs to the run in progress
        return wandb.run.settings.mode
    with _environment(_NO_REPORTS | {"WANDB_SILENT": "true"}):  # else it would look up the user
        try:
            return "online" if wandb.login(prompt=False, verify=False) else "offline"
        except wandb.Error as error:
            _warn(f"W&B does not accept its login ({error}), so this run is logged offline")
            return "offline"
        finally:
            if "WANDB_SERVICE" not in os.environ:  # no session has begun, so leave none behind
                wandb.teardown()


class _NoRun(dict[str, Any]):
    """Stands in for a run that has failed. Lightning's dummy lacks ``summary`` and ``config``."""

    def __getattr__(self, name: str) -> Any:
        return self.get(name, _NoRun())

    def __call__(self, *args: Any, **kwargs: Any) -> "_NoRun":
        return _NoRun()


class WandbRun(WandbLogger):
    """Online where the user is logged in, else offline. If W&B fails, training goes on without it.

    Args:
        project: By default ``WANDB_PROJECT``, else ``lightning-pefno``.
        name: By default the run folder's.
        group: Runs of one study share a group.
        entity: The W&B team.
        tags: Labels for the run.
        offline: Stay offline even if logged in.
        log_model: Log checkpoints as artifacts: at the end (true), or as they are written (all).
        save_dir: By default the run folder.
        id: By default a new one, or that of the run that is resumed.
        job_type: The kind of the run, by which W&B can group it.
        notes: A description of the run.
        dir: Where W&B's own files go: by default ``WANDB_DIR``, else ``save_dir``.
        **kwargs: Whatever else ``WandbLogger`` or ``wandb.init`` takes.
    """

    _announced = False

    def __init__(
        self,
        project: str | None = None,
        name: str | None = None,
        group: str | None = None,
        entity: str | None = None,
        tags: list[str] | None = None,
        offline: bool = False,
        log_model: Literal["all"] | bool = False,
        save_dir: str = ".",
        id: str | None = None,
        job_type: str | None = None,
        notes: str | None = None,
        dir: str | None = None,
        **kwargs: Any,
    ) -> None:
        self._folder = save_dir
        files = dir or (save_dir == "." and os.environ.get("WANDB_DIR")) or save_dir
        project = project or os.environ.get("WANDB_PROJECT", "lightning-pefno")
        self.options: dict[str, Any] = {"name": name, "save_dir": local_path(files), "id": id}
        self.options |= {"project": project, "group": group, "entity": entity, "tags": tags}
        self.options |= {"log_model": log_model, "job_type": job_type, "notes": notes} | kwargs
        self.failed = False
        self._unmonitored: dict[str, ModelCheckpoint] = {}
        self._use(choose_mode(offline, self.options.get("mode")))

    def _use(self, mode: str) -> None:
        self.mode, self.online = mode, mode not in ("offline", "disabled")
        given = self.options.get("settings") or {}
        if not isinstance(given, dict):  # a wandb.Settings
            given = {key: getattr(given, key) for key in given.model_fields_set}
        settings = {"console": "off"} | ({} if self.online else OFFLINE_SETTINGS) | given
        arguments: dict[str, Any] = self.options | {"mode": mode, "settings": settings}
        super().__init__(**arguments)

    @property
    @override
    def save_dir(self) -> str:
        """Where Lightning puts checkpoints by default, wherever W&B's files go."""
        return os.fspath(self._folder)

    @property
    @override
    def experiment(self) -> Any:
        """The W&B run, or one that ignores every call if W&B cannot start."""
        while not self.failed:
            try:
                with self._session():
                    run = super().experiment
                if self.online and not self._announced:
                    self._announce_dashboard(run)
                return run
            except Exception as error:  # whatever the client raises
                if self.online:
                    _warn(f"W&B cannot start online ({error}), so this run is logged offline")
                    self._use("offline")
                else:
                    self._give_up(error)
        return _NoRun(id=self.options["id"])

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn a failure of the W&B calls in the block into one warning."""
        try:
            with self._session():
                yield
        except Exception as error:
            self._give_up(error)

    @override
    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        with self.guarded():
            super().log_metrics(metrics, step)

    @override
    def log_hyperparams(self, params: Any) -> None:
        with self.guarded():
            super().log_hyperparams(params)

    @override
    def after_save_checkpoint(self, checkpoint_callback: ModelCheckpoint) -> None:
        saver = checkpoint_callback
        if saver.monitor is None:
            saver = without_a_best(saver)
            if self.options["log_model"] is True and saver.save_top_k != -1:
                self._unmonitored[saver.state_key] = saver  # logged last, so that it is the latest
                return
        with self.guarded():
            super().after_save_checkpoint(saver)

    @override
    def finalize(self, status: str) -> None:
        with self.guarded():
            for saver in self._unmonitored.values():
                super().after_save_checkpoint(saver)
            super().finalize(status)

    @rank_zero_only
    def finish(self, exit_code: int = 0) -> None:
        """Close the run, and say how to upload one that stayed offline."""
        import wandb

        if (run := wandb.run) is None or run.id != self.version:
            return
        with self.guarded():
            parts = sorted(Path(run.dir).parent.parent.glob(f"offline-run-*-{run.id}*"))
            run.finish(exit_code)
            wandb.teardown()  # so that the next run reads its settings anew
            if self.mode == "offline" and not (self.failed or exit_code):
                whole = " all its parts as one history" * (len(parts) > 1)
                command = shlex.join(["wandb", "sync", *map(str, parts)])
                print(f"W&B ran offline. To upload{whole}: wandb login && {command}")

    @rank_zero_only
    def _announce_dashboard(self, run: Any) -> None:
        self._announced, command = True, ["pefno", "dashboard"]
        for key in ("project", "entity"):  # in a sweep, W&B chooses these itself
            if name := getattr(run, key, None):
                command += [f"--{key}", name]
        print(f"For a W&B workspace that sorts this run's panels: {shlex.join(command)}")

    def _session(self) -> Any:
        """What the client takes only from the environment. It would use the home folder."""
        folder = str(Path(self.options["save_dir"]).resolve() / "wandb")
        places = {key: os.environ.get(key, folder) for key in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR")}
        return _environment(places | ({} if self.online else _NO_REPORTS))

    def _give_up(self, error: Exception) -> None:
        if not self.failed:
            _warn(f"W&B failed ({error}); training goes on, and the run folder gets all results")
        self.failed = True


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set variables for the block alone."""
    before = {key: os.environ[key] for key in variables if key in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for key in variables:
            os.environ.pop(key, None)
        os.environ.update(before)


def _warn(message: str) -> None:
    print(f"warning: {' '.join(message.split())}", file=sys.stderr)
