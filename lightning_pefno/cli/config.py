"""``LightningCLI``, with a folder for each run and one-line errors."""

import os
import re
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import torch
import yaml
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.model_helpers import is_overridden
from typing_extensions import override

import lightning_pefno.callbacks
import lightning_pefno.data_modules  # noqa: F401  (so that their classes go by their bare names)

from ..errors import InputError
from ..inference import packaged_checkpoint
from ..inference.checkpoint import read_checkpoint
from ..io.configs import as_ascii, find_config, option_values, read_config, split_options
from ..training import StressModule
from ..training.run_folder import (
    AtomicCheckpoints,
    RunCheckpoint,
    RunFolder,
    SaveConfig,
    config_beside,
)
from ..training.workarounds import Preemption
from . import continuation, optimizer
from .quiet import quiet_lightning

_TRAINER_DEFAULTS = {
    "logger": {"class_path": "lightning_pefno.training.WandbRun"},
    "max_epochs": 20,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
}
_PACKAGED = ("green", "green_crystals")
_WANDB_VARIABLES = {"id": "WANDB_RUN_ID", "name": "WANDB_NAME"}
_NOISE = re.compile(
    r"Does not validate|Subtypes:|Errors:|Given value type|.*(NoneType|NestedArg|Namespace\()"
)


class Parser(LightningArgumentParser):
    """Raises where the stock parser would print its usage and exit."""

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        """Keep the causes, and drop the notes on each other type that a value might have had."""
        lines = (line.strip(" -") for line in message.splitlines())
        kept = " ".join(dict.fromkeys(line for line in lines if line and not _NOISE.match(line)))
        named = re.sub(r'Parser key "(.*?)"', r"\1", kept)
        raise InputError(re.sub(r"^([\w.]+): (?=[\w.]+: )", r"\1.", named)[:600]) from ex


class Experiment(LightningCLI):
    """The model, data and trainer of a command line, ready to run.

    Args:
        command: ``fit``, ``validate``, ``test`` or ``generate``.
        argv: Configs and overrides.
    """

    folder: RunFolder
    resumed_step: int | None = None

    def __init__(self, command: str, argv: list[str]) -> None:
        self.command, self.label = command, "run"
        self._argv, self._read = split_options(argv), cache(read_checkpoint)
        super().__init__(
            StressModule,
            LightningDataModule,
            save_config_callback=None,
            trainer_defaults=_TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={"prog": f"pefno {command}"},
            parser_class=Parser,
            subclass_mode_model=True,
            subclass_mode_data=True,
            run=False,
            load_from_checkpoint_support=False,
        )

    @override
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint to resume or score.")
        parser.add_argument(
            "--init_from",
            type=str | None,
            help="Start a new run from the weights of a checkpoint, or of green or green_crystals.",
        )
        parser.link_arguments(
            "data", "model.init_args.domain", self._domain, apply_on="instantiate"
        )

    def _domain(self, data: Any) -> Any:
        """That of the data, where it is known this early; else the module asks again in setup."""
        with suppress(AttributeError, TypeError, LookupError, OSError):
            return data.domain if self.command == "fit" else None
        return None

    @override
    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """Parse. With a checkpoint and no config, the config is that of the checkpoint's run."""
        argv = continuation.with_named_checkpoint(self._argv)
        if {"--ckpt_path", "--init_from"} <= set(argv):
            raise InputError(
                "give --ckpt_path to resume a run or --init_from to fine-tune, not both"
            )
        if not {"--config", "-c"} & set(argv):
            for _, name in option_values(self._argv, "--ckpt_path", "--init_from"):
                if name in _PACKAGED:
                    argv = ["--config", f"conf/{name}.yaml", *self._argv]
                    continue
                run = RunFolder.of(Path(name), self._read(name))
                if config := run.config if run else config_beside(Path(name)):
                    argv = ["--config", str(config), *self._argv]
        if not any(re.match("-c$|-h$|--(config|model|print_config|.*help)", w) for w in argv):
            raise InputError("give a config, such as --config conf/pefno.yaml")
        with tempfile.TemporaryDirectory() as scratch:  # the parser reads in the locale's encoding
            for k, name in reversed(list(option_values(argv, "--config", "-c"))):
                path, argv[k] = find_config(name), f"{scratch}/{k}.yaml"
                Path(argv[k]).write_text(as_ascii(read_config(path)), encoding="ascii")
                self.label = path.stem
            self.config = parser.parse_args(argv)
        if self.label.startswith("config"):
            self.label = self.config.model.class_path.rpartition(".")[2].lower()

    @override
    def before_instantiate_classes(self) -> None:
        """Choose the run's folder, and point the loggers to it."""
        config = self.config
        optimizer.reconcile(config, self._argv)
        self.ckpt_path, config.ckpt_path = config.ckpt_path, None
        self.config_text = self.parser.dump(config, skip_none=False)
        self.folder = self._choose_folder(config.trainer.default_root_dir)
        for logger in _listed(config.trainer.logger):
            options = getattr(logger, "init_args", {})
            if options.get("save_dir") == ".":
                options["save_dir"] = str(self.folder.path)
                if "dir" in options:
                    options["dir"] = options["dir"] or os.environ.get("WANDB_DIR")
            if "id" in options:
                chosen = {"name": self.folder.path.name} | self.folder.record
                for key, variable in _WANDB_VARIABLES.items():
                    chosen[key] = os.environ.get(variable) or chosen[key]
                for key in chosen.keys() & options.keys():
                    options[key] = options[key] or chosen[key]

    def _choose_folder(self, root: str | None) -> RunFolder:
        path, fitting = self.ckpt_path, self.command == "fit"
        content = {} if path is None else self._read(path)
        self._read.cache_clear()
        folder = RunFolder.new(root, self.label + ("" if fitting else f"-{self.command}"))
        if not fitting:
            return folder
        job, old = continuation.slurm_job(self._argv), path and RunFolder.of(Path(path), content)
        candidates = [*folder.path.parent.glob("*"), *([old.path] if old else [])]
        if run := continuation.requeued(job, candidates):
            self.resumed_step, furthest = run.furthest()
            self.ckpt_path = furthest or path
            return run
        if content:
            if "optimizer_states" not in content:
                raise InputError(
                    f"{path} holds no optimiser to resume; use --init_from to fine-tune"
                )
            self.resumed_step = content["global_step"]
            folder = continuation.resumed(old, folder, content, yaml.safe_load(self.config_text))
        return folder._replace(record=folder.record | {"job": job})

    @override
    def instantiate_classes(self) -> None:
        try:
            super().instantiate_classes()
        except InputError:
            raise
        except Exception as error:  # constructors see nothing but the user's options
            cause: BaseException = error
            while cause.__cause__ is not None and not isinstance(cause, InputError):
                cause = cause.__cause__
            raise InputError(str(cause)) from error

    @override
    def after_instantiate_classes(self) -> None:
        if (name := self.config.init_from) and self.command == "fit" and not self.ckpt_path:
            packaged = name in _PACKAGED
            self.model.start_from(packaged_checkpoint("crystals" in name) if packaged else name)

    @override
    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Add the run's folder, its checkpoints and its config to the configured trainer."""
        options = dict(self.config_init.trainer)
        callbacks, plugins = _listed(options["callbacks"]), _listed(options["plugins"])
        saved = yaml.safe_load(self.config_text)
        saved["trainer"].pop("callbacks")
        callbacks.append(SaveConfig(self.folder, self.config_text, saved))
        self.preemption = Preemption()
        callbacks.append(self.preemption)
        if options["enable_checkpointing"] is not False and not options["barebones"]:
            monitored = any(isinstance(c, ModelCheckpoint) and c.monitor for c in callbacks)
            if has(self.datamodule, "val") and options["limit_val_batches"] != 0 and not monitored:
                callbacks.append(RunCheckpoint(self.folder, "best", "val/rel_l2"))
            callbacks.append(RunCheckpoint(self.folder, "last"))
            self.preemption.last = str(self.folder.last)
        if not any(isinstance(plugin, CheckpointIO) for plugin in plugins):
            plugins.append(AtomicCheckpoints())
        if str(options["precision"]).endswith("16-true"):
            raise InputError("the FFTs need float32 weights; use a mixed trainer.precision instead")
        if options["accelerator"] == "auto" and not torch.cuda.is_available():
            kwargs["accelerator"] = "cpu"  # Apple's GPUs lack the float64 that loads are kept in
        return super().instantiate_trainer(
            default_root_dir=self.folder.path,
            callbacks=callbacks,
            plugins=plugins,
            **kwargs,
        )


def build_datamodule(argv: list[str], for_model: bool = False) -> Any:
    """The DataModule that ``fit`` would use, which ``for_model`` also caches what that needs."""
    with quiet_lightning():
        experiment = Experiment("generate", [*argv, "--trainer.logger=false"])
    experiment.datamodule.device = experiment.trainer.strategy.root_device
    if for_model and hasattr(experiment.datamodule, "serve"):
        experiment.datamodule.serve(experiment.model.backbone)
    return experiment.datamodule


def resolved(argv: list[str]) -> dict[str, Any]:
    """The options that decide the result of ``fit``, with every default filled in."""
    with quiet_lightning():
        config = yaml.safe_load(
            Experiment("generate", [*argv, "--trainer.logger=false"]).config_text
        )
    for key in ("default_root_dir", "devices", "strategy", "enable_progress_bar"):
        del config["trainer"][key]
    for key in ("cache_dir", "num_workers"):
        config["data"].get("init_args", {}).pop(key, None)
    return config | {"seed_everything": None}


def has(data: Any, split: str) -> bool:
    """Whether a DataModule, which need not be one of ours, has samples in ``val`` or ``test``."""
    if hasattr(data, "length"):
        return bool(data.length(split))
    return is_overridden(f"{split}_dataloader", data)


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list) else [value]
