"""Small plastic data, and the files of one cell."""

import numpy as np
import yaml

from lightning_pefno.crystal import voigt
from lightning_pefno.data_modules import PlasticPolycrystals, Ramp, SlippingCrystals, Voronoi
from lightning_pefno.mechanics import Grid
from lightning_pefno.plasticity import IsotropicPlasticity, LoadStep, PlasticCell
from tests.io.helpers import vti_text

TENSION = [[1e-3, 0, 0], [0, None, 0], [0, 0, None]]
STRETCH = np.diag([1e-3, 0, 0])
IDS = Voronoi((10, 10)).draw(np.random.default_rng(1), Grid((8, 8)))
E, XI = np.linspace(80e3, 260e3, 10), np.linspace(280, 70, 10)


def plastic_data(folder, crystal=False, **options):
    defaults = {"grid": (6, 5), "n_train": 8, "n_val": 0, "n_test": 4, "n_calibration": 0}
    if crystal:
        defaults |= {"materials": SlippingCrystals(), "loading": Ramp(TENSION, (2, 6), 8)}
    return PlasticPolycrystals(**defaults | {"batch_size": 2} | options, cache_dir=str(folder))


def viscoplastic(ids=IDS, unit=1.0, **changes):
    """A cell like the training cells, with stresses in MPa times ``unit``."""
    constants = {"xi_0": XI * unit, "h_0": 2e4 * unit, "M": 1.5**0.5, "h": 1} | changes
    stiffness = np.stack([voigt.isotropic(x * unit, 0.3) for x in E])
    return PlasticCell(ids[None], stiffness, IsotropicPlasticity(**constants))


def ramp(t=4.0, rate=STRETCH):
    return LoadStep(t, 20, dot_F=rate)


def damask_inputs(scale=1.0, law="isotropic"):
    """The text of DAMASK's files for `viscoplastic` under `ramp`, with a phase for each grain."""
    phases = {}
    for k in range(10):
        C = voigt.isotropic(1e6 * E[k], 0.3).tolist()
        elastic = {"type": "Hooke", "C_11": C[0][0], "C_12": C[0][1], "C_44": C[3][3]}
        plastic = {"type": law, "xi_0": float(1e6 * scale * XI[k]), "xi_inf": 1e13, "h_0": 2e10}
        plastic |= {"a": 1, "n": 20, "dot_gamma_0": 1e-3, "M": 1.5**0.5, "h": 1}
        phases[f"p{k}"] = {"lattice": "cF", "mechanical": {"elastic": elastic, "plastic": plastic}}
    entries = [{"constituents": [{"phase": name, "v": 1, "O": [1, 0, 0, 0]}]} for name in phases]
    step = {"boundary_conditions": {"mechanical": {"dot_F": STRETCH.tolist()}}}
    return {
        "grid.vti": vti_text(IDS),
        "material.yaml": yaml.safe_dump({"phase": phases, "material": entries}),
        "load.yaml": yaml.safe_dump({"loadstep": [step | {"discretization": {"t": 4, "N": 20}}]}),
    }


def relative(P, expected):
    return float(np.linalg.norm(np.asarray(P - expected)) / np.linalg.norm(np.asarray(expected)))
