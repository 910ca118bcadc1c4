"""``pefno dashboard``: the W&B workspace of the training runs."""

import argparse
import os
from pathlib import Path

from ...errors import InputError, printable


def main(argv: list[str]) -> None:
    """Save the workspace in W&B, or write it to a file."""
    parser = argparse.ArgumentParser(
        "pefno dashboard",
        description="Save a W&B workspace that sorts what the training runs log. "
        "Run it again to renew that workspace; sections of your own are kept.",
    )
    add = parser.add_argument
    add("--project", help="default: WANDB_PROJECT, else lightning-pefno")
    add("--entity", help="the W&B team (default: WANDB_ENTITY, else that of your login)")
    add("--out", type=Path, metavar="FILE.json", help="only write this file, and do not connect")
    options = parser.parse_args(argv)
    project = options.project or os.environ.get("WANDB_PROJECT") or "lightning-pefno"
    entity = options.entity or os.environ.get("WANDB_ENTITY")
    for name in project, entity or "":
        if set(name) & set("/\\#?%:"):
            raise InputError(f"W&B takes no name with one of / \\ # ? % : in it, such as {name}")
    if options.out and options.out.suffix.lower() != ".json":
        raise InputError(f"--out {options.out}: the suffix must be .json")

    from ...report.dashboard import save_dashboard, write_dashboard

    if options.out:
        write_dashboard(options.out, entity or "", project)
        print(printable(f"wrote {options.out}"))
        return

    from ...training.logger import choose_mode

    if choose_mode(offline=False) in ("offline", "disabled"):
        raise InputError(
            "W&B is offline: run wandb login and leave WANDB_MODE unset, or give --out FILE.json"
        )
    print(printable(f"The dashboard is at {save_dashboard(entity, project)}"))
