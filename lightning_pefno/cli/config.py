"""``LightningCLI``, with a folder for each run and one-line errors."""

import re
import tempfile
from pathlib import Path
from typing import Any, NoReturn

import torch
import yaml
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from ..checkpoint import read_checkpoint
from ..config_files import find_config, option_values, read_config, split_options
from ..errors import InputError
from ..training import StressModule
from ..training.run_folder import AtomicCheckpoints, RunFolder, SaveConfig
from .quiet import quiet_lightning

_TRAINER_DEFAULTS = {
    "logger": {"class_path": "lightning_pefno.training.WandbRun"},
    "max_epochs": 20,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
}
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

    def __init__(self, command: str, argv: list[str]) -> None:
        self.command, self.label = command, "run"
        self._argv = split_options(argv)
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
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:  # noqa: D102
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint to resume or score.")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """Parse. With a checkpoint and no config, the config is that of the checkpoint's run."""
        argv = list(self._argv)
        if not {"--config", "-c"} & set(argv):
            for _, checkpoint in option_values(self._argv, "--ckpt_path"):
                read_checkpoint(checkpoint)
                if (saved := Path(checkpoint).resolve().parent.parent / "config.yaml").is_file():
                    argv = ["--config", str(saved), *self._argv]
        if not any(re.match("-c$|-h$|--(config|model|print_config|.*help)", w) for w in argv):
            raise InputError("give a config, such as --config conf/pefno.yaml")
        with tempfile.TemporaryDirectory() as scratch:  # the parser reads only plain UTF-8
            for k, name in reversed(list(option_values(argv, "--config", "-c"))):
                path, argv[k] = find_config(name), f"{scratch}/{k}.yaml"
                Path(argv[k]).write_text(read_config(path), encoding="utf-8")
                self.label = path.stem
            self.config = parser.parse_args(argv)
        if self.label == "config":
            self.label = self.config.model.class_path.rpartition(".")[2].lower()

    def before_instantiate_classes(self) -> None:
        """Choose the run's folder, and point the loggers to it."""
        config, root = self.config, self.config.trainer.default_root_dir
        self.ckpt_path, config.ckpt_path = config.ckpt_path, None
        content = {} if self.ckpt_path is None else read_checkpoint(self.ckpt_path)
        if self.command == "fit" and content:
            if "optimizer_states" not in content:
                raise InputError(f"{self.ckpt_path} holds no optimiser, so it cannot be resumed")
            self.folder = RunFolder.resumed(root, self.label, Path(self.ckpt_path))
        else:
            suffix = "" if self.command == "fit" else f"-{self.command}"
            self.folder = RunFolder.new(root, self.label + suffix)
        self.config_text = self.parser.dump(config, skip_none=False)
        for logger in _listed(config.trainer.logger):
            options = getattr(logger, "init_args", {})
            if options.get("save_dir") == ".":
                options["save_dir"] = str(self.folder.path)
            if "id" in options:
                options["id"] = options["id"] or self.folder.id
                options["name"] = options["name"] or self.folder.path.name

    def instantiate_classes(self) -> None:  # noqa: D102
        try:
            super().instantiate_classes()
        except InputError:
            raise
        except Exception as error:  # constructors see nothing but the user's options
            cause: BaseException = error
            while cause.__cause__ is not None and not isinstance(cause, InputError):
                cause = cause.__cause__
            raise InputError(str(cause)) from error

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Add the run's folder, its checkpoints and its config to the configured trainer."""
        options = dict(self.config_init.trainer)
        callbacks, plugins = _listed(options["callbacks"]), _listed(options["plugins"])
        saved = yaml.safe_load(self.config_text)
        saved["trainer"].pop("callbacks")
        callbacks.append(SaveConfig(self.folder, self.config_text, saved))
        own = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
        if options["enable_checkpointing"] is not False and not own:
            validated = self.datamodule.length("val") > 0 and options["limit_val_batches"] != 0
            callbacks += self.folder.checkpoint_callbacks(validated)
        if str(options["precision"]).endswith("16-true"):
            raise InputError("the FFTs need float32 weights; use a mixed trainer.precision instead")
        if options["accelerator"] == "auto" and not torch.cuda.is_available():
            kwargs["accelerator"] = "cpu"  # Apple's GPUs lack the float64 that loads are kept in
        return super().instantiate_trainer(
            default_root_dir=self.folder.path,
            callbacks=callbacks,
            plugins=[*plugins, AtomicCheckpoints()],
            **kwargs,
        )


def build_datamodule(argv: list[str]) -> Any:
    """The DataModule that ``fit`` would use with these configs and overrides."""
    with quiet_lightning():
        return Experiment("generate", [*argv, "--trainer.logger=false"]).datamodule


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list) else [value]
