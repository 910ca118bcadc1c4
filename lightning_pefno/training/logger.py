"""Lightning's W&B logger, made to ask nothing and to cost no training run."""

import os
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal
from unittest.mock import MagicMock

from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_only
from typing_extensions import override

#: Offline, the client is also kept from probing the machine, and from reporting errors.
OFFLINE_SETTINGS = dict.fromkeys(
    ("silent", "x_disable_stats", "x_disable_meta", "x_disable_machine_info"), True
)
_NO_REPORTS = {"WANDB_ERROR_REPORTING": "false"}


def choose_mode(offline: bool) -> str:
    """``online`` wherever the client would be without asking anything. Nothing is contacted."""
    import wandb

    asked = os.environ.get("WANDB_MODE", "").lower().replace("dryrun", "offline")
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
    """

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
    ) -> None:
        project = project or os.environ.get("WANDB_PROJECT", "lightning-pefno")
        self.options: dict[str, Any] = {"name": name, "save_dir": save_dir, "id": id}
        self.options |= {"project": project, "group": group, "entity": entity, "tags": tags}
        self.options["log_model"], self.failed = log_model, False
        self._use(choose_mode(offline))

    def _use(self, mode: str) -> None:
        self.mode, self.online = mode, mode not in ("offline", "disabled")
        settings = {"console": "off"} | ({} if self.online else OFFLINE_SETTINGS)
        arguments: dict[str, Any] = self.options | {"mode": mode, "settings": settings}
        super().__init__(**arguments)

    @property
    @override
    def experiment(self) -> Any:
        """The W&B run, or one that ignores every call if W&B cannot start."""
        while not self.failed:
            try:
                with self._session():
                    return super().experiment
            except Exception as error:  # whatever the client raises
                if self.online:
                    _warn(f"W&B cannot start online ({error}), so this run is logged offline")
                    self._use("offline")
                else:
                    self._give_up(error)
        return MagicMock(id=self.options["id"])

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
        with self.guarded():
            super().after_save_checkpoint(checkpoint_callback)

    @override
    def finalize(self, status: str) -> None:
        with self.guarded():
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
