"""The W&B workspace, whose sections answer a researcher's questions in order."""

import json
import math
from pathlib import Path
from typing import Any

import wandb
from pydantic import ValidationError
from wandb_workspaces import workspaces
from wandb_workspaces.reports.v2 import interface as panels

from ..errors import InputError, PefnoError
from ..support.atomic import write_atomically

FORMAT_VERSION = 1
#: W&B keeps a saved view under ``nw-ID-v``. A fixed ID is how a second call finds the first's.
_VIEW_ID = "lightningpefno"
_STEP, _MODEL = "trainer/global_step", panels.Config("model.class_path")
#: The options that conf/sweep.yaml varies, as every run records them.
_SWEPT = {
    "learning rate": "model.init_args.learning_rate",
    "gradient weight": "model.init_args.gradient_weight",
    "channels": "model.init_args.backbone.init_args.hidden_channels",
    "layers": "model.init_args.backbone.init_args.n_layers",
}


def sections() -> list[workspaces.Section]:
    """The five questions, with their panels."""
    learning = [
        _curve("Training loss", "train/loss"),
        _curve("Relative L2 error on validation cells", "val/rel_l2"),
        _curve("Learning rate", "train/learning_rate", log=False),
    ]
    equilibrium = [
        _curve("RMS of div P on validation cells, MPa/l", "val/div_rms"),
        _pictures("The divergence; the slider runs over the epochs", "divergence/val_maps"),
    ]
    components = "P22", "P11", "P33", "P12", "P21"
    errors = [_pictures(f"The error in {P}", f"error_fields/val_{P}") for P in components]
    worst = panels.WeavePanelSummaryTable(table_name="worst/test_samples")
    cost = [
        _curve("Training cells per second, on all devices", "cost/cells_per_second", log=False),
        _curve("Share of the time spent waiting for data", "cost/data_wait_share", log=False),
        _bars("Training time, s", "cost/train_seconds"),
    ]
    return [
        _section("1. Is it learning?", learning, columns=3),
        _section("2. Is it in equilibrium?", equilibrium, columns=2),
        _section("3. Where is it wrong?", [*errors, worst], columns=2),
        _section("4. Which model is best?", _comparison(), columns=3),
        _section("5. What does it cost?", cost, columns=3),
    ]


def write_dashboard(path: Path, entity: str, project: str) -> None:
    """Write the view as the client would send it. Nothing is contacted."""
    view = _new_workspace(entity, project)._spec  # the client has no public way to a file
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION} | view, indent=1) + "\n")


def save_dashboard(entity: str | None, project: str) -> str:
    """Save the view, or renew our sections in the one that exists. Returns its address."""
    try:
        api = wandb.Api()
        if not (entity := entity or api.settings["entity"] or api.default_entity):
            raise InputError("your W&B account has no default team; give --entity")
        if project not in [existing.name for existing in api.projects(entity)]:
            api.create_project(project, entity)
        return _renewed_workspace(entity, project).save().url
    except PefnoError:
        raise
    except Exception as error:  # the client's errors have no common class
        raise PefnoError(f"W&B did not save the dashboard: {error}") from error


def _renewed_workspace(entity: str, project: str) -> workspaces.Workspace:
    try:
        workspace = workspaces.Workspace.from_url(f"/{entity}/{project}?nw={_VIEW_ID}")
    except ValidationError:  # it exists, but the client cannot read it
        raise
    except ValueError:  # there is none
        return _new_workspace(entity, project)
    ours = sections()
    names = [section.name for section in ours]
    workspace.sections = ours + [s for s in workspace.sections if s.name not in names]
    return workspace


def _new_workspace(entity: str, project: str) -> workspaces.Workspace:
    workspace = workspaces.Workspace(
        entity,
        project,
        "lightning-pefno",
        sections(),
        workspaces.WorkspaceSettings(x_axis=_STEP, group_by_prefix="first"),
        auto_generate_panels=True,  # for the other keys, such as a user's own
    )
    workspace._internal_name = f"nw-{_VIEW_ID}-v"  # else the client would draw one at random
    return workspace


def _comparison() -> list[panels.PanelTypes]:
    column = panels.ParallelCoordinatesPlotColumn
    columns = [column(panels.Config(key), title) for title, key in _SWEPT.items()]
    columns.append(column(panels.SummaryMetric("val/rel_l2"), "error", log=True))
    return [
        _curve("Validation error, by model", "val/rel_l2", by_model=True),
        _bars("Test error, by model", "test/rel_l2"),
        panels.ScatterPlot(
            title="Error against divergence: the lower left is best",
            x="val/div_rms",
            y="val/rel_l2",
            log_x=True,
            log_y=True,
        ),
        panels.ParallelCoordinatesPlot(title="A sweep's options, and their error", columns=columns),
        panels.ParameterImportancePlot(with_respect_to="val/rel_l2"),
    ]


def _section(name: str, content: list[Any], columns: int) -> workspaces.Section:
    """Open, and with all its panels on one page."""
    layout = workspaces.SectionLayoutSettings(columns, rows=math.ceil(len(content) / columns))
    return workspaces.Section(name, content, is_open=True, layout_settings=layout)


def _curve(title: str, key: str, log: bool = True, by_model: bool = False) -> panels.LinePlot:
    group = _MODEL if by_model else None
    return panels.LinePlot(title=title, x=_STEP, y=[key], log_y=log, groupby=group)


def _bars(title: str, key: str) -> panels.BarPlot:
    return panels.BarPlot(title=title, metrics=[key], groupby=_MODEL)


def _pictures(title: str, key: str) -> panels.MediaBrowser:
    """One picture for each run, under a slider over the steps."""
    return panels.MediaBrowser(title=title, media_keys=[key], num_columns=1, gallery_axis="run")
