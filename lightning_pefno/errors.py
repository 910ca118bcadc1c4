"""The errors that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager


class PefnoError(Exception):
    """A failure whose message is complete: the command line prints it without a traceback."""


class InputError(PefnoError, ValueError):
    """A file, an option or an array cannot be used."""


class ConvergenceError(PefnoError, RuntimeError):
    """An iteration, or a training run, did not reach a usable result."""


class DivergedError(ConvergenceError):
    """A training run's weights are no longer finite."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed. On a CPU, torch says so only in words."""
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
        return True
    words = "DefaultCPUAllocator: ", "std::bad_alloc", "CUDA out of memory", "error: out of memory"
    return type(error) is RuntimeError and any(word in str(error) for word in words)


@contextmanager
def out_of_memory_as(message: str) -> Iterator[None]:
    """Turn running out of memory, in NumPy or in torch, into a message."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise PefnoError(message) from error


def printable(text: str) -> str:
    """Replace control characters, so that a user's text cannot steer a terminal or break XML."""
    return "".join(character if character.isprintable() else " " for character in text)
