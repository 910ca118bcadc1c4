"""``pefno export``: a model that runs without this package."""

import argparse
import re
from pathlib import Path

from ..destinations import protect


def main(argv: list[str]) -> None:
    """Export one checkpoint."""
    parser = argparse.ArgumentParser("pefno export", description="Write a portable model.")
    add = parser.add_argument
    add("--ckpt_path", type=Path, help="a checkpoint of fit (default: the packaged weights)")
    add(
        "--out",
        type=Path,
        required=True,
        help=".pt2 for torch.export, .onnx, or .ckpt for a checkpoint without its optimiser",
    )
    add("--grid", type=_counts, help="such as 128,128 (default: the grid of the training data)")
    add("--n_grains", type=int, default=64, help="rows of a crystal model's table (default: 64)")
    add("--n_frames", type=int, help="of a load path (default: as many as in the training data)")
    options = parser.parse_args(argv)

    from ...inference import packaged_checkpoint
    from ...inference.export import export

    checkpoint = options.ckpt_path or packaged_checkpoint()
    protect([checkpoint], [options.out])
    print("Exporting, which can take a minute or two", flush=True)
    export(checkpoint, options.out, options.grid, options.n_grains, options.n_frames)
    print(f"wrote {options.out}")


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"\[?\d+([,x] ?\d+){1,2}\]?", text):
        raise argparse.ArgumentTypeError(f"expected edge counts such as 64,64, not {text!r}")
    return [int(count) for count in re.findall(r"\d+", text)]
