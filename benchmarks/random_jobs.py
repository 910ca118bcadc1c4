"""Small jobs for DAMASK, whose laws, constants, lattices and loads are drawn from a seed."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lightning_pefno.crystal.rotations import random_orientations
from lightning_pefno.crystal.slip import family_sizes
from lightning_pefno.plasticity.outputs import MECHANICAL_OUTPUTS

LAWS = "phenopowerlaw", "twinning", "isotropic", "dilatation", "dislotwin", "kinehardening", "tin"
#: In GPa.
_STIFFNESS = {
    "cF": {"C_11": 168, "C_12": 121, "C_44": 60},
    "cI": {"C_11": 232, "C_12": 135, "C_44": 116},
    "hP": {"C_11": 162, "C_12": 92, "C_13": 69, "C_33": 181, "C_44": 47},
    "tI": {"C_11": 72, "C_12": 59, "C_13": 36, "C_33": 88, "C_44": 22, "C_66": 24},
}
_COUNTS = {
    "cF": [[12], [12], [12, 6], [9, 2]],
    "cI": [[12], [12, 12], [12, 12], [12, 7], [12, 12, 24], [0, 12]],
    "hP": [[3, 3, 0, 12], [3, 3, 6, 0, 6], [3, 3, 6, 12, 6], [3, 2, 4, 0, 6]],
    "tI": [[2, 2, 2, 4, 2, 4, 2, 2, 4, 0, 0, 8], family_sizes("tI"), [2, 2, 0, 4, 1, 4, 0, 0, 3]],
}
_TWINS = {"cF": [[12]], "cI": [[12], [5]], "hP": [[6], [6, 0, 6], [6, 6, 6, 6], [6, 0, 0, 4]]}
x = "x"


class Job:
    """The draws of one job. ``rate`` is the load's strain rate."""

    def __init__(self, law: str, seed: int) -> None:
        self.law, self.seed = law, seed
        self.random = np.random.default_rng([LAWS.index(law), seed])
        self.rate = self.between(1e-4, 1e-1)

    def between(self, low: float, high: float, count: int | None = None) -> Any:
        """Evenly on a logarithmic scale, with three digits."""
        values = np.exp(self.random.uniform(np.log(low), np.log(high), count))
        return np.vectorize(lambda value: float(f"{value:.3g}"))(values).tolist()

    def one_of(self, options: Any) -> Any:
        """Any of them."""
        return options[self.random.integers(len(options))]

    def write(
        self, folder: Path, cells: tuple[int, int, int] | None = None, grains: int = 6
    ) -> None:
        """grid.vti, material.yaml, load.yaml and numerics.yaml."""
        import damask

        folder.mkdir(parents=True, exist_ok=True)
        shape = self.one_of([(3, 3, 3), (5, 4, 1), (4, 3, 2), (5, 5, 1)])
        size = np.multiply(shape := cells or shape, 1e-5)
        seeds = self.random.random((grains, 3)) * size
        damask.GeomGrid.from_Voronoi_tessellation(shape, size, seeds).save(folder / "grid.vti")
        tight = {"eps_rel_div(P)": 2e-5, "eps_abs_div(P)": 1e-12, "eps_rel_P": 2e-5}
        tight |= {"eps_abs_P": 100.0, "N_iter_max": 3000}
        scheme = self.one_of(["continuous", "FWBW_difference"])
        numerics = {"solver": {"grid": {"mechanical": tight, "FFT": {"derivative": scheme}}}}
        files = {"material": self.material(grains), "load": self.load(), "numerics": numerics}
        for name, tree in files.items():
            plain = json.loads(json.dumps(tree))  # without aliases
            text = yaml.safe_dump(plain, default_flow_style=None, sort_keys=False, width=2000)
            (folder / f"{name}.yaml").write_text(text)

    def material(self, grains: int) -> dict[str, Any]:
        """One phase of the job's law, and perhaps a second."""
        phases = {"first": self.phase(self.law)}
        if self.law == "dilatation" and self.seed % 2:
            phases = {"first": self.phase("phenopowerlaw"), "second": self.phase("air")}
        elif self.random.random() < 0.3:
            phases["second"] = self.phase(self.one_of(["none", "phenopowerlaw", "isotropic"]))
        stretched, materials = self.random.random() < 0.25, []
        for i, q in enumerate(random_orientations(grains, self.seed)):
            phase = "second" if i % 6 == 1 and "second" in phases else "first"
            grain = {"phase": phase, "v": 1.0, "O": (q * np.sign(q[0])).tolist()}
            if stretched and i % 2 == 0:
                strain = self.random.normal(0, 1e-4, (3, 3)).round(6)
                grain["V_e"] = (np.eye(3) + (strain + strain.T)).tolist()
            materials.append({"homogenization": "SX", "constituents": [grain]})
        scheme = {"N_constituents": 1, "mechanical": {"type": "pass"}}
        return {"homogenization": {"SX": scheme}, "phase": phases, "material": materials}

    def phase(self, law: str) -> dict[str, Any]:
        """With every output that the law has."""
        lattices = {"tin": ["tI"], "twinning": ["cF", "cI", *["hP"] * 4], "air": ["cF"]}
        lattice = self.one_of(lattices.get(law, ["cF", "cI", "hP"]))
        scale = 1e9 * self.between(0.4, 1.5)
        elastic = {key: scale * value for key, value in _STIFFNESS[lattice].items()}
        if self.random.random() < 0.3:
            elastic |= {"C_11,T": -2e7, "C_44,T^2": -5e3, "T_ref": self.between(250, 600)}
        if law == "air":
            elastic = {"C_11": 1e10, "C_12": 0.0, "C_44": 5e9}
        N_sl = self.one_of(_COUNTS[lattice])
        mechanical = {"output": list(MECHANICAL_OUTPUTS), "elastic": {"type": "Hooke"} | elastic}
        phase = {"lattice": lattice, "mechanical": mechanical}
        mechanical["plastic"] = getattr(self, f"_{law}")(lattice, N_sl)
        ratios = {"hP": [1.568, 1.587, 1.624, 1.856, 1.45], "tI": [0.5456]}
        return phase | ({"c/a": self.one_of(ratios[lattice])} if lattice in ratios else {})

    def load(self) -> dict[str, Any]:
        """Tension, compression, any velocity gradient, or a cycle, with short first increments."""
        rate, strain = self.rate * self.one_of([1, -1]), self.between(0.005, 0.03)
        A = self.random.normal(size=(3, 3))
        A -= np.trace(A) * (0.2 if self.law == "dilatation" else 1 / 3) * np.eye(3)
        free = [[x, x, x], [x, 0, x], [x, x, 0]]
        pull, push = (
            {"dot_F": [[r, 0, 0], [0, x, 0], [0, 0, x]], "P": free} for r in (rate, -rate)
        )
        steady = self.one_of([pull, {"L": (rate * A / np.linalg.norm(A)).tolist()}])
        steps = [(steady, 0.002, 10), (steady, strain, 20)]
        if self.law == "kinehardening" or self.random.random() < 0.2:
            steps = [(pull, 0.004, 16), (push, 0.007, 28)]
        return {
            "solver": {"mechanical": "spectral_basic"},
            "loadstep": [
                {
                    "boundary_conditions": {"mechanical": conditions},
                    "discretization": {"t": length / self.rate, "N": N},
                    "estimate_rate": steps[0][0] is conditions,
                }
                for conditions, length, N in steps
            ],
        }

    def _none(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        return {"type": "none"}

    def _phenopowerlaw(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        count, xi = len(N_sl), self.between(2e7, 1.5e8)
        weights = self.between(0.5, 2, 182)
        if self.random.random() < 0.2:
            weights[1] = -0.3
        xi_0 = self.between(xi, 2 * xi, count)
        if self.random.random() < 0.25:
            xi_0 = [self.between(xi, 2 * xi, n) if n else xi for n in N_sl]
        return {
            "type": "phenopowerlaw",
            "output": ["xi_sl", "gamma_sl"],
            "N_sl": N_sl,
            "n_sl": self.between(4, 30, count),
            "a_sl": self.between(1, 3, count),
            "dot_gamma_0_sl": self.between(self.rate / 5, 3 * self.rate, count),
            "xi_0_sl": xi_0,
            "xi_inf_sl": self.between(2 * xi, 5 * xi, count),
            "h_0_sl-sl": self.between(xi, 10 * xi, count),
            "h_sl-sl": weights[: {"cF": 13, "cI": 28, "hP": 69, "tI": 182}[lattice]],
        }

    _tin = _phenopowerlaw

    def _twinning(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        slip, N_tw = self._phenopowerlaw(lattice, N_sl), self.one_of(_TWINS[lattice])
        count, xi = len(N_tw), min(slip["xi_inf_sl"]) / 3
        exponents = {"c_1": self.between(0.5, 5, len(N_sl)), "c_2": self.between(0.7, 2, len(N_sl))}
        exponents |= {"c_3": self.between(0.3, 1, count), "c_4": self.between(0.3, 1, count)}
        return slip | self.one_of([{}, exponents]) | {
            "output": ["xi_sl", "gamma_sl", "xi_tw", "gamma_tw"],
            "N_tw": N_tw,
            "n_tw": self.between(4, 25, count),
            "dot_gamma_0_tw": self.between(self.rate / 5, 3 * self.rate, count),
            "xi_0_tw": self.between(0.7 * xi, 1.5 * xi, count),
            "f_sat_sl-tw": self.between(0.1 * xi, 3 * xi, len(N_sl)),
            "h_0_tw-sl": self.between(xi, 30 * xi, count),
            "h_0_tw-tw": self.between(xi, 5 * xi, count),
            "h_sl-tw": self.between(0.3 * xi, 3 * xi, 20),
            "h_tw-sl": self.between(0.5, 2, 20),
            "h_tw-tw": self.between(0.5, 2, 20),
        }  # fmt: skip

    def _isotropic(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        xi = self.between(2e7, 1e8)
        return {
            "type": "isotropic",
            "output": ["xi"],
            "dot_gamma_0": self.between(self.rate / 10, 10 * self.rate),
            "n": self.between(2, 40),
            "xi_0": xi,
            "xi_inf": self.between(0.8 * xi, 4 * xi),
            "a": self.between(1, 3),
            "h_0": self.between(xi, 20 * xi),
            "M": self.between(1, 3.1),
        } | self.one_of([{}, {"h": self.between(0.5, 2)}])

    def _dilatation(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        """With a low exponent, since the pressure hardens it at a rate that grows like 2ⁿ."""
        return self._isotropic(lattice, N_sl) | {"dilatation": True, "n": self.between(2, 6)}

    def _air(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        xi = self.between(3e5, 3e6)
        soft = {"xi_0": xi, "xi_inf": 2 * xi, "h_0": xi / 100, "M": 1.0, "n": self.between(3, 6)}
        return self._dilatation(lattice, N_sl) | soft

    def _dislotwin(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        count = len(N_sl)
        options = [{}, {}, {"omit_dipoles": True}, {"isotropic_bound": "isostress"}]
        options += [{"f_edge": self.between(0.1, 1, count), "omega": self.between(300, 3000)}]
        options += [{"extend_dislocations": True, "Gamma_sf": 0.2, "Gamma_sf,T": 1e-4, "T_ref": 0}]
        return self.one_of(options) | {
            "type": "dislotwin",
            "output": ["rho_mob", "rho_dip", "gamma_sl", "Lambda_sl", "tau_pass"],
            "N_sl": N_sl,
            "b_sl": self.between(2.4e-10, 3.2e-10, count),
            "rho_mob_0": self.between(3e11, 1e13, count),
            "rho_dip_0": self.between(1e8, 1e12, count),
            "v_0": self.between(100, 2000, count),
            "Q_sl": self.between(1.2e-19, 2.4e-19, count),
            "tau_0": self.between(2e8, 6e8, count),
            "p_sl": self.between(0.3, 0.8, count),
            "q_sl": self.between(1.1, 1.8, count),
            "i_sl": self.between(7, 40, count),
            "B": self.between(1e-4, 1e-1, count),
            "D_a": self.between(2, 10),
            "Q_cl": self.one_of([5.4e-19, self.between(1.2e-19, 1.5e-19)]),
            "D": self.between(5e-6, 1e-4),
            "h_sl-sl": self.between(0.05, 0.7, {"cF": 13, "cI": 28, "hP": 69}[lattice]),
        }

    def _kinehardening(self, lattice: str, N_sl: list[int]) -> dict[str, Any]:
        count, xi = len(N_sl), self.between(3e7, 1e8)
        return {
            "type": "kinehardening",
            "output": ["xi", "chi", "sgn(gamma)", "chi_flip", "gamma_flip", "gamma"],
            "N_sl": N_sl,
            "xi_0": self.between(xi, 1.5 * xi, count),
            "xi_inf": self.between(0.2 * xi, xi, count),
            "h_0_xi": self.between(xi, 10 * xi, count),
            "h_inf_xi": self.between(0.1 * xi, xi, count),
            "chi_inf": self.between(0.2 * xi, xi, count),
            "h_0_chi": self.between(20 * xi, 200 * xi, count),
            "h_inf_chi": self.between(xi, 15 * xi, count),
            "n": self.between(5, 20, count),
            "dot_gamma_0": self.between(self.rate / 10, self.rate, count),
            "h_sl-sl": self.between(0.5, 2, {"cF": 13, "cI": 28, "hP": 69}[lattice]),
        }
