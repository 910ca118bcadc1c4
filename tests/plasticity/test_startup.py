"""What a solve imports, the kernel's file, and a numba that fails."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest
import torch

from lightning_pefno.errors import PefnoError
from lightning_pefno.plasticity import Phenopowerlaw, Simulation, simulate
from lightning_pefno.plasticity.kernel import compiled, driver
from lightning_pefno.plasticity.kernel.fourier import DirectTransform, FastTransform
from lightning_pefno.support.machine_code import address_of
from tests.plasticity.helpers import ROOT, difference, polycrystal, tension

DOUBLING = "define i64 @twice(i64 %x) {\n %y = add i64 %x, %x\n ret i64 %y\n}"


def test_a_compiled_kernel_needs_neither_torch_nor_numba():
    expected = simulate(polycrystal(), tension(0.004, 2))
    assert expected.iterations > 24  # so Anderson acceleration has taken part
    simulate(polycrystal(Phenopowerlaw(xi_0=3e7, N_sl=[11])), tension(0.001, 1))
    code = """
import sys
from tests.plasticity.helpers import polycrystal, tension
from lightning_pefno.plasticity import Phenopowerlaw, simulate
simulate(polycrystal(Phenopowerlaw(xi_0=3e7, N_sl=[11])), tension(0.001, 1))  # not the tuned code
found = simulate(polycrystal(device="cpu"), tension(0.004, 2))
found.array("gap"), found.array("orientation")
heavy = {"torch", "numba", "lightning", "lightning_pefno.mechanics"} & set(sys.modules)
assert not heavy, heavy
print(found.P.norm().item())
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert float(done.stdout) == pytest.approx(expected.P.norm().item(), rel=1e-6)


def test_each_attribute_is_a_tensor_and_an_array():
    found = simulate(polycrystal(), tension(0.001, 2))
    shapes = {"time": (2,), "residual": (1,), "resistance": (1, 12, 8, 7)}
    shapes |= dict.fromkeys(["P", "F", "gap"], (1, 3, 3, 8, 7)) | {"orientation": (1, 4, 8, 7)}
    shapes |= dict.fromkeys(["slip", "plastic_strain"], (1, 8, 7))
    shapes |= dict.fromkeys(["P_curve", "F_curve"], (1, 2, 3, 3))
    for name, shape in shapes.items():
        array, tensor = found.array(name), getattr(found, name)
        assert isinstance(array, np.ndarray) and array.shape == shape
        assert torch.equal(tensor, torch.from_numpy(array))


@pytest.mark.parametrize("wanted, expected", [("1", 1), ("3,1", 3), ("64", 4), ("", 4), ("x", 4)])
def test_without_torch_the_environment_sets_the_threads(monkeypatch, wanted, expected):
    monkeypatch.delitem(sys.modules, "torch")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 4)
    monkeypatch.setenv("OMP_NUM_THREADS", wanted)
    assert driver._thread_count() == expected


@pytest.mark.parametrize("fault", ["import", "compile"])
def test_a_numba_that_fails_gives_way_to_torch(fault, monkeypatch, tmp_path):
    def fail(*_, **__):
        raise TypeError("no such intrinsic\nand many more lines")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "_kernels", {})
    if fault == "compile":
        monkeypatch.setattr("numba.cfunc", fail)
    else:
        monkeypatch.setitem(sys.modules, "numba", None)
        monkeypatch.delitem(sys.modules, "lightning_pefno.plasticity.kernel.loops", raising=False)
        monkeypatch.delattr("lightning_pefno.plasticity.kernel.loops", raising=False)
    problem = polycrystal(), tension(0.001, 1)
    with pytest.warns(UserWarning, match="numba cannot compile .* torch backend") as warned:
        run = Simulation(*problem)
    assert run.notes == [str(warned[0].message)] and "\n" not in run.notes[0]
    assert difference(run.run().P, simulate(*problem, backend="torch").P) == 0
    with pytest.raises(PefnoError, match=r"numba cannot compile the plastic solver \(\w+Error: "):
        Simulation(*problem, backend="numba")


def test_code_is_compiled_again_only_if_it_is_stale_damaged_or_not_kept(monkeypatch, tmp_path):
    source, calls = tmp_path / "source.py", []

    def compilations():
        address = address_of("twice", [source], lambda: calls.append(1) or (DOUBLING, "twice"))
        assert ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)(21) == 42
        return len(calls)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    source.write_text("old")
    assert (compilations(), compilations()) == (1, 1)
    [stored] = (tmp_path / "cache").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert (compilations(), compilations()) == (2, 2)
    source.write_text("new")
    assert (compilations(), compilations()) == (3, 3)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(source / "not a folder"))
    assert (compilations(), compilations()) == (4, 5)


def test_code_that_needs_a_library_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(RuntimeError, match="depends on missing"):
        address_of("twice", [], lambda: (f"declare void @missing()\n{DOUBLING}", "twice"))


@pytest.mark.parametrize("shape", [(4, 3, 6), (1, 5, 7), (9, 2), (3, 1)])
def test_both_transforms_are_numpys(shape):
    fields = np.random.default_rng(0).normal(size=(3, 2, *shape))
    whole = np.fft.fftn(fields, axes=range(2, fields.ndim))
    for transform in FastTransform(shape, 1), DirectTransform(shape, fields.dtype):
        spectrum = transform.forward(fields.reshape(3, -1))
        modes = [
            np.rint(f * n).astype(int) for f, n in zip(transform.frequencies, shape, strict=True)
        ]
        expected = whole[(..., *np.ix_(*modes))]
        assert difference(spectrum, expected.ravel().view(float)) < 1e-14
        assert difference(transform.backward(spectrum), fields) < 1e-14
