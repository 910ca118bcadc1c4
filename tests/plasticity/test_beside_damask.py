"""Results of ``pefno-grid`` in ``damask.Result``, and beside those of DAMASK_grid."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

from benchmarks.damask_grid import DAMASK_GRID, run_job
from lightning_pefno.cli import grid
from tests.plasticity.helpers import difference, quaternions

damask = pytest.importorskip("damask")

JOB = "-g grid.vti -l load.yaml -m material.yaml -n numerics.yaml"
MECHANICAL = ["F", "P", "S", "F_e", "F_i", "F_p", "L_p", "L_i", "O"]
ALUMINIUM = """
lattice: cF
mechanical:
  elastic: {type: Hooke, C_11: 106.75e+9, C_12: 60.41e+9, C_44: 28.34e+9}
  plastic: {type: phenopowerlaw, N_sl: [12], a_sl: [2.25], dot_gamma_0_sl: [0.001], n_sl: [20],
    h_0_sl-sl: [75.e+7], h_sl-sl: [1, 1, 1.4, 1.4, 1.4, 1.4, 1.4], xi_0_sl: [31.e+6],
    xi_inf_sl: [63.e+6], output: [xi_sl, gamma_sl]}
"""
TITANIUM = """
lattice: hP
c/a: 1.587
mechanical:
  elastic: {type: Hooke, C_11: 160.e+9, C_12: 90.e+9, C_13: 66.e+9, C_33: 181.e+9, C_44: 46.e+9}
"""
x = "x"
TENSION = {"dot_F": [[1e-3, 0, 0], [0, x, 0], [0, 0, x]], "P": [[x, x, x], [x, 0, x], [x, x, 0]]}
SHEAR = {"L": [[0, 5e-4, 0], [x, x, x], [0, 0, 0]], "dot_P": [[x, x, x], [0, 1e6, 0], [x, x, x]]}


def step(conditions, N, r=1, **keys):
    times = {"t": N / 4, "N": N, "r": r}
    return {"boundary_conditions": {"mechanical": conditions}, "discretization": times, **keys}


def write_job(cells, phases, steps, solver="spectral_basic", derivative="continuous"):
    random = np.random.default_rng(0)
    size = np.multiply(cells, [1e-5, 1.5e-5, 2e-5])
    damask.GeomGrid(random.integers(0, 6, cells), size, [1e-5, 0, -2e-5]).save("grid.vti")
    phases = {name: yaml.safe_load(text) for name, text in phases.items()}
    for phase in phases.values():
        phase["mechanical"]["output"] = list(MECHANICAL)
    q, names = quaternions(random, 6), list(phases) * 6
    grains = [
        {"phase": name, "v": 1.0, "O": (own * np.sign(own[0])).tolist()}
        for name, own in zip(names, q, strict=False)
    ]
    scheme = {"N_constituents": 1, "mechanical": {"type": "pass", "output": ["P"]}}
    tight = {"eps_rel_div(P)": 1e-5, "eps_rel_curl(F)": 1e-5, "eps_abs_P": 100.0, "eps_rel_P": 1e-5}
    files = {
        "material": {
            "homogenization": {"SX": scheme},
            "phase": phases,
            "material": [{"homogenization": "SX", "constituents": [grain]} for grain in grains],
        },
        "load": {"solver": {"mechanical": solver}, "loadstep": steps},
        "numerics": {"solver": {"grid": {"mechanical": tight, "FFT": {"derivative": derivative}}}},
    }
    for name, tree in files.items():
        Path(f"{name}.yaml").write_text(yaml.safe_dump(yaml.safe_load(repr(tree))))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def leaves(tree, path=""):
    if not isinstance(tree, dict):
        return {path: tree}
    return {k: v for name, x in tree.items() for k, v in leaves(x, f"{path}/{name}").items()}


def schmid_of(name):
    return np.outer(*np.array(re.findall(r"-?\d", name), int).reshape(2, -1))


TURNED = {"R": [0.6, 0, 0.8, 25]}
JOBS = {
    "two phases, turned": {
        "cells": (4, 3, 2),
        "phases": {"Al": ALUMINIUM, "Ti": TITANIUM},
        "steps": [
            step(TENSION | TURNED, 8, r=1.1, f_out=3),
            step(SHEAR | TURNED, 4, f_out=2, estimate_rate=False),
        ],
    },
    "an elastic layer, turned anew": {
        "cells": (5, 4, 1),
        "phases": {"Ti": TITANIUM},
        "steps": [step(TENSION, 2, f_out="none"), step(SHEAR | TURNED, 2)],
        "solver": "spectral_polarization",
    },
    "finite elements": {
        "cells": (3, 3, 3),
        "phases": {"Al": ALUMINIUM},
        "steps": [step(TENSION, 6, f_out=6)],
        "solver": "FEM",
    },
    "central differences": {
        "cells": (5, 2, 4),
        "phases": {"Al": ALUMINIUM},
        "steps": [step(TENSION, 6, f_out=6)],
        "derivative": "central_difference",
    },
}


@pytest.mark.skipif(DAMASK_GRID is None, reason="DAMASK_grid is not on the PATH")
@pytest.mark.parametrize("name", JOBS)
def test_both_programs_write_the_same_results(name):
    write_job(**JOBS[name])
    run_job(Path(), f"{JOB} -j theirs")
    assert grid.main(f"{JOB} -j ours".split()) == 0
    results = ours, theirs = damask.Result("ours.hdf5"), damask.Result("theirs.hdf5")
    for fact in "increments", "phases", "homogenizations", "fields", "phase":
        np.testing.assert_equal(getattr(ours, fact), getattr(theirs, fact))
    for fact in "times", "cells", "size", "origin":
        np.testing.assert_allclose(getattr(ours, fact), getattr(theirs, fact))
    found, expected = (leaves(result.get()) for result in results)
    assert found.keys() == expected.keys()
    for path, values in expected.items():
        own, key = found[path], path.rpartition("/")[2]
        assert (own.shape, own.dtype) == (values.shape, values.dtype), path
        for fact in "unit", "lattice", "c/a":
            assert own.dtype.metadata.get(fact) == values.dtype.metadata.get(fact), path
        for pair in zip(*(x.dtype.metadata.get("systems", []) for x in (own, values)), strict=True):
            np.testing.assert_equal(*map(schmid_of, pair))
        if key.startswith("u_") and "derivative" in JOBS[name]:
            continue  # there DAMASK's displacements are not the integral of its F
        # A deformation is judged by its change, and a zero by the size of the later values.
        start, last = (
            expected[f"/{theirs.increments[i]}/{path.split('/', 2)[2]}"] for i in (0, -1)
        )
        share = 1e-2 if key == "L_p" else 1e-3  # a rate magnifies the stress's error n = 20 times
        allowed = share * np.linalg.norm(last - start) + 3e-7 * np.linalg.norm(last)
        assert np.linalg.norm(own - values) <= allowed, path


def test_damasks_post_processing_works_on_a_result():
    write_job((4, 3, 2), {"Al": ALUMINIUM, "Ti": TITANIUM}, [step(TENSION, 4, f_out=2)])
    assert grid.main(f"{JOB} -j ours".split()) == 0
    result = damask.Result("ours.hdf5")
    assert "pefno-grid" in repr(result) and result.times == [0, 0.5, 1]
    last = result.view(increments=-1, homogenizations=False)
    last.add_stress_Cauchy()
    last.add_equivalent_Mises("sigma")
    last.add_strain()
    last.add_divergence("P")
    last.add_IPF_color([0, 0, 1])
    last.add_pole(uvw=[1, 0, 0])
    last.view(phases="Al").add_resolved_shear_stress_slip([12])
    assert last.place("IPFcolor_(0 0 1)").shape == (24, 3)
    assert np.array_equal(last.place("xi_sl").mask[:, 0], result.phase[:, 0] == "Ti")
    F, P = (last.place(key).data for key in "FP")
    assert last.place("epsilon_V^0.0(F)")[:, 0, 0].mean() == pytest.approx(1e-3, rel=1e-2)
    assert abs(last.place("divergence(P)")).max() * result.size[0] < 1e-4 * abs(P).max()
    sigma = damask.mechanics.equivalent_stress_Mises(damask.mechanics.stress_Cauchy(P, F))
    assert difference(last.place("sigma_vM"), sigma) < 1e-12
    on_grid = F.reshape(2, 3, 4, 3, 3).swapaxes(0, 2)
    for key, kind in ("u_n", "node"), ("u_p", "point"):
        u = getattr(damask.grid_filters, f"displacement_{kind}")(result.size, on_grid)
        assert difference(last.get(key), u.swapaxes(0, 2).reshape(-1, 3)) < 1e-9
    labels = damask.GeomGrid.load("grid.vti").material.ravel("F")
    assert np.array_equal(result.phase[:, 0] == "Ti", labels % 2 == 1)

    last.export_VTK(parallel=False)
    [picture] = Path().glob("ours_inc*.vti")
    assert difference(damask.VTK.load(picture).get("phase/mechanical/P / Pa"), P) < 1e-6
    result.export_simulation_setup(target_dir="again")
    for name in JOB.split()[1::2]:
        assert Path("again", name).read_text() == Path(name).read_text()
    with h5py.File("ours.hdf5") as file:
        assert file.attrs["call"] == f"pefno-grid {JOB} -j ours"


def test_a_single_phase_can_be_exported_as_xdmf():
    write_job((3, 2, 1), {"Ti": TITANIUM}, [step(TENSION, 1)])
    assert grid.main(f"{JOB} -j ours".split()) == 0
    damask.Result("ours.hdf5").export_XDMF()
    assert "increment_1/phase/Ti/mechanical/P" in Path("ours.xdmf").read_text()
