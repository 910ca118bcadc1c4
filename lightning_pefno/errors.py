"""The errors and warnings that users are meant to read."""


class PefnoError(Exception):
    """A failure whose message is complete: the command line prints it without a traceback."""


class InputError(PefnoError, ValueError):
    """A file, an option or an array cannot be used."""


class ConvergenceError(PefnoError, RuntimeError):
    """An iteration, or a training run, did not reach a usable result."""


class AccuracyWarning(UserWarning):
    """A prediction may be less accurate than its user expects."""
