"""``pefno generate``: fill the cache that ``fit`` would use."""

from ...errors import InputError
from .train import HELP


def main(argv: list[str]) -> None:
    """Solve the samples that the cache lacks."""
    if {"-h", "--help"} & set(argv):
        print(HELP.format(command="generate"), end="")
        return
    from ..config import build_datamodule

    data = build_datamodule(argv, for_model=True)
    if not hasattr(data, "cache"):
        raise InputError(f"{type(data).__name__} has no cache to fill")
    data.setup("fit")
    print(f"The data is in {data.cache.folder}")
