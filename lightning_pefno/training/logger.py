"""Lightning's W&B logger, made to ask nothing and to cost no training run."""

import netrc
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlparse

from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_only

#: Offline, the client is also kept from reporting errors and from probing the machine.
OFFLINE_ENVIRONMENT = {
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "WANDB__DISABLE_STATS": "true",
    "WANDB__DISABLE_META": "true",
    "WANDB__DISABLE_MACHINE_INFO": "true",
}
#: Those that the user has not set.
_FOLDER_VARIABLES = {"WANDB_CACHE_DIR", "WANDB_DATA_DIR"} - os.environ.keys()


def choose_mode(offline: bool, environment: Mapping[str, str]) -> str:
    """``online`` if the user is logged in and has not asked otherwise. Nothing is contacted."""
    asked = environment.get("WANDB_MODE", "").lower()
    if asked == "disabled":
        return asked
    if offline or asked in ("offline", "dryrun") or not _is_logged_in(environment):
        return "offline"
    return "online"


def _is_logged_in(environment: Mapping[str, str]) -> bool:
    """By the places where the client looks for credentials."""
    if environment.get("WANDB_API_KEY") or environment.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(environment.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    named = environment.get("NETRC")
    for path in [Path(named)] if named else [Path("~/.netrc"), Path("~/_netrc")]:
        try:
            return bool(netrc.netrc(path.expanduser()).hosts[host][2])
        except (OSError, KeyError, UnicodeError, netrc.NetrcParseError):
            continue
    return False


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
        self.mode, self.failed = choose_mode(offline, os.environ), False
        if self.mode != "online":
            os.environ.update(OFFLINE_ENVIRONMENT, WANDB_MODE=self.mode)
        project = project or os.environ.get("WANDB_PROJECT", "lightning-pefno")
        options: dict[str, Any] = {"group": group, "entity": entity, "tags": tags}
        if self.mode != "online":  # else the client decides, which honours ``wandb offline``
            options |= {"mode": self.mode, "resume": None}
        options["settings"] = {"silent": self.mode != "online", "console": "off"}
        super().__init__(name, save_dir, id=id, project=project, log_model=log_model, **options)
        self._wandb_init.pop("anonymous", None)  # which Lightning passes and W&B has retired

    @property
    def experiment(self) -> Any:
        """The W&B run, or one that ignores every call if W&B cannot start."""
        for mode in dict.fromkeys([self.mode, "offline"]):
            if self.failed:
                break
            try:
                if self._experiment is None and getattr(rank_zero_only, "rank", 0) == 0:
                    _keep_files_in(Path(self.save_dir or ".").resolve() / "wandb")
                return super().experiment
            except Exception as error:  # whatever the client raises
                if mode == "online":
                    _warn(f"W&B cannot start online ({error}), so this run is logged offline")
                    self.mode = self._wandb_init["mode"] = "offline"
                    os.environ.update(OFFLINE_ENVIRONMENT)
                else:
                    self._give_up(error)
        return _Ignoring()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn a failure of the W&B calls in the block into one warning."""
        try:
            yield
        except Exception as error:
            self._give_up(error)

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:  # noqa: D102
        with self.guarded():
            super().log_metrics(metrics, step)

    def log_hyperparams(self, params: Any) -> None:  # noqa: D102
        with self.guarded():
            super().log_hyperparams(params)

    def after_save_checkpoint(self, checkpoint_callback: ModelCheckpoint) -> None:  # noqa: D102
        with self.guarded():
            super().after_save_checkpoint(checkpoint_callback)

    def finalize(self, status: str) -> None:  # noqa: D102
        with self.guarded():
            super().finalize(status)

    @rank_zero_only
    def finish(self, exit_code: int = 0) -> None:
        """Close the run, and say how to upload one that stayed offline."""
        if self._experiment is None:
            return
        with self.guarded():
            folder = Path(self._experiment.dir).parent
            self._experiment.finish(exit_code)
            if self.mode == "offline" and not (self.failed or exit_code):
                print(f"W&B ran offline. To upload: wandb login && wandb sync {folder}")
        self._experiment = None

    def _give_up(self, error: Exception) -> None:
        if not self.failed:
            _warn(f"W&B failed ({error}); training goes on, and the run folder gets all results")
        self.failed = True


class _Ignoring:
    """Stands in for a run."""

    def __getattr__(self, name: str) -> "_Ignoring":
        return self

    def __call__(self, *args: Any, **kwargs: Any) -> "_Ignoring":
        return self


def _keep_files_in(folder: Path) -> None:
    """The client would stage artifacts and keep logs in the home folder."""
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.update(dict.fromkeys(_FOLDER_VARIABLES, str(folder)))


def _warn(message: str) -> None:
    print(f"warning: {' '.join(message.split())}", file=sys.stderr)
