"""A GPU for a machine that has none.

Torch's fake CUDA tensors hold no numbers, but solvers, metrics and pictures need them. So each
call is made twice: on the CPU for its numbers, and on fake tensors for its devices. Those refuse
what a GPU would refuse, and say where each result lies. Backward passes run on the CPU alone.
"""

import torch
from torch._subclasses import fake_tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")
_NEEDS_NUMBERS = fake_tensor.DataDependentOutputException, fake_tensor.DynamicOutputShapeException
#: A torch without CUDA cannot make these calls on fake tensors, so their rules are written here.
_INDEXING, _LIKE_THE_FIRST = ("__getitem__", "__setitem__"), ("copy_", "contiguous", "__invert__")
_verdicts = {}


class WrongDevice(Exception):
    pass


def on_gpu(x):
    """Of a tensor, or of an argument that names a device."""
    if isinstance(x, torch.Tensor):
        return vars(x).get("on_fake_gpu", False)
    return isinstance(x, torch.device | str) and str(x).startswith("cuda")


class FakeGPU(TorchFunctionMode):
    def __enter__(self):
        """Torch tells no mode that it copies a parameter."""
        self._copy = copy = torch.nn.Parameter.__deepcopy__

        def copy_with_device(weight, memo):
            (twin := copy(weight, memo)).on_fake_gpu = on_gpu(weight)
            return twin

        torch.nn.Parameter.__deepcopy__ = copy_with_device
        return super().__enter__()

    def __exit__(self, *error):
        torch.nn.Parameter.__deepcopy__ = self._copy
        super().__exit__(*error)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, getattr(function, "__name__", "")
        given = _leaves([*args, *kwargs.values()])
        if function is torch.device or name == "_parse_to" or not any(map(on_gpu, given)):
            return function(*args, **kwargs)
        if name in ("numpy", "__array__") and not kwargs.get("force"):
            raise WrongDevice("NumPy cannot read a tensor on a GPU")
        if name == "__get__":
            return _attribute(function, args[0])
        if name == "__set__":
            if function.__self__.__name__ == "data":
                args[0].on_fake_gpu = on_gpu(args[1])
            return function(*args)
        result = function(*map(_on_cpu, args), **{k: _on_cpu(x) for k, x in kwargs.items()})
        tensors = [x for x in given if isinstance(x, torch.Tensor)]
        if len(tensors) < 2 and not any(map(torch.is_tensor, _leaves([result]))):
            return result
        key = function, tuple(map(_kind, given)), tuple(kwargs)
        if key not in _verdicts:
            _verdicts[key] = _result_is_on_gpu(function, args, kwargs, tensors)
        if any(result is x and on_gpu(x) != _verdicts[key] for x in tensors):
            result = result.clone()  # a transfer
        for x in filter(torch.is_tensor, _leaves([result])):
            x.on_fake_gpu = _verdicts[key]
        return result


def _leaves(values):
    found = []
    for x in values:
        found += _leaves(x) if isinstance(x, list | tuple) else [x]
    return found


def _attribute(getter, tensor):
    answers = {"device": GPU, "is_cuda": True, "is_cpu": False}
    value = answers.get(getattr(getter.__self__, "__name__", ""), getter(tensor))
    if torch.is_tensor(value):
        value.on_fake_gpu = True
    return value


def _on_cpu(x):
    return CPU if on_gpu(x) and not torch.is_tensor(x) else x


def _kind(x):
    if torch.is_tensor(x):
        return on_gpu(x), x.ndim == 0
    return x if isinstance(x, torch.device | str) else type(x)


def _result_is_on_gpu(function, args, kwargs, tensors):
    def fake(x):
        if not torch.is_tensor(x):
            return x
        return torch.empty(x.shape, dtype=x.dtype, device=GPU if on_gpu(x) else CPU)

    if function.__name__ in _INDEXING:
        written = [x for x in args[2:] if torch.is_tensor(x) and x.ndim]
        indices = [x for x in _leaves(args[1:2]) if torch.is_tensor(x) and x.ndim]
        if any(on_gpu(x) != on_gpu(args[0]) for x in [*written, *filter(on_gpu, indices)]):
            raise WrongDevice(f"{function.__name__} across devices")
    if function.__name__ in _INDEXING + _LIKE_THE_FIRST:
        return on_gpu(args[0])
    if function.__name__ in ("tensor", "as_tensor", "new_tensor"):
        return on_gpu(kwargs.get("device") or args[0])
    try:
        with fake_tensor.FakeTensorMode(), torch.no_grad():
            fake_args, fake_kwargs = tree_map(fake, (args, kwargs))
            results = _leaves([function(*fake_args, **fake_kwargs)])
            return all(x.is_cuda for x in results if torch.is_tensor(x))
    except fake_tensor.FakeTensorDeviceMismatchError as error:
        raise WrongDevice(f"{function.__name__}: {error}") from error
    except _NEEDS_NUMBERS:
        return True
