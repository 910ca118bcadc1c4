"""Run all benchmarks, or those that are named, on one CPU core."""

import argparse
import importlib
import platform

import torch

from lightning_pefno.support.allocator import keep_freed_memory

NAMES = ("training", "solver", "inference", "accuracy", "bound", "scaling", "memory", "startup")
NAMES += ("edges", "scan", "plastic", "grid_error", "time_error", "true_error", "calibration")

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=", ".join(NAMES))
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"there is no benchmark {min(unknown)}")
torch.set_num_threads(1)
keep_freed_memory()  # for the peers too
print(f"torch {torch.__version__}, {platform.machine()}, one thread")
for name in names:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{module.__doc__}", flush=True)
    module.main()
