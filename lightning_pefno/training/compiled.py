"""Keeping ``torch.compile``'s wrappers out of checkpoints, so that these load with or without."""

from itertools import chain
from typing import Any, TypeVar, cast

import torch
from torch import nn
from torch._dynamo import OptimizedModule

_Function = TypeVar("_Function")


def never(function: _Function) -> _Function:
    """Keep a function out of compiled code. Lightning's ``log`` cannot be traced."""
    return cast(_Function, torch.compiler.disable(function))


def unwrapped(network: Any) -> Any:
    """The network inside a wrapper, compiled in place as ``Module.compile`` would leave it."""
    if not isinstance(network, OptimizedModule):
        return network
    inner = network._orig_mod
    inner._compiled_call_impl = network.dynamo_ctx(inner._call_impl)
    return inner


def store_plain_names(module: nn.Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """A hook for ``state_dict``."""
    for key in [key for key in state if key.startswith(prefix)]:
        state[prefix + _plain(key.removeprefix(prefix))] = state.pop(key)


def take_own_names(module: nn.Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """A hook for ``load_state_dict``."""
    weights = module.named_parameters(remove_duplicate=False)
    buffers = module.named_buffers(remove_duplicate=False)
    own = {_plain(name): name for name, _ in chain(weights, buffers)}
    for key in [key for key in state if key.startswith(prefix)]:
        name = key.removeprefix(prefix)
        state[prefix + own.get(_plain(name), name)] = state.pop(key)


def _plain(name: str) -> str:
    return name.replace("_orig_mod.", "")
