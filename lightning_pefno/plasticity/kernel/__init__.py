"""The solver's CPU kernel, compiled by numba. Nothing else imports numba."""

from .driver import KernelEngine

__all__ = ["KernelEngine"]
