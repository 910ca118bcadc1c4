"""Size limits, and seeded fuzzing of the parsers."""

import io
import os
import random
import re
import zipfile

import h5py
import numpy as np
import pytest

from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem, write_damask_input
from lightning_pefno.io.parsing import guards
from tests.io import helpers as h
from tests.io.helpers import write

ROUNDS = int(os.environ.get("PEFNO_FUZZ_ROUNDS", 120))
TOKENS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"9" * 30, b"nan", b"inf", b"x", b"\xff", b"\n"]
TOKENS += [b"[]", b"{}", b"[[1]]", b"*a", b"null", *(bytes([c]) for c in b"\"',;:#<=&%\0 ")]


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def test_a_huge_grid_is_refused_from_its_header(tmp_path):
    huge = (10**5,) * 3
    write(tmp_path / "a.npy", npy_header(huge))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("E.npy", npy_header(huge))
    write(tmp_path / "a.vti", h.vti_text().replace("0 7 0 5", "0 100000 0 100000"))
    with h5py.File(h.write_dream3d(tmp_path / "a.dream3d"), "r+") as file:
        file["DataStructure/Volume"].attrs["_DIMENSIONS"] = huge
    bitmap = h.write_image(tmp_path / "a.bmp").read_bytes()
    write(tmp_path / "a.bmp", bitmap[:18] + (10**5).to_bytes(4, "little") * 2 + bitmap[26:])
    write(tmp_path / "a.ang", h.ang_text().replace("3.00000  2.00000", "9000000  9000000"))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"over the limit of 134,217,728|must lie on a square"):
            read_problem(path, "copper")


def test_a_huge_file_is_refused_from_its_size(tmp_path):
    scan, table = (write(tmp_path / name, "") for name in ("a.ctf", "t.csv"))
    os.truncate(scan, guards.MAX_GRID_FILE_BYTES + 1)
    os.truncate(table, guards.MAX_TABLE_FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"a\.ctf: .* over the limit of 2,048 MiB"):
        read_problem(scan, "copper")
    with pytest.raises(InputError, match=r"t\.csv: .* over the limit of 256 MiB"):
        read_problem(h.write_npy(tmp_path / "a.npy"), table)


def test_small_files_cannot_expand_without_bound(tmp_path):
    labels = h.write_npy(tmp_path / "a.npy")
    levels = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
    for text, message in [
        ("[" * 40 + "]" * 40, "nested more than 32 deep"),
        (f"a0: &a0 [1]\n{levels}stiffness: *a20", "a list of 36 values"),
    ]:
        with pytest.raises(InputError, match=message):
            read_problem(labels, write(tmp_path / "m.yaml", text))
    entity = h.vti_text().replace("<VTKFile", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile')
    with pytest.raises(InputError, match="entities"):
        read_problem(write(tmp_path / "a.vti", entity), "copper")


def mutated(content, rng):
    """Cut the content off, or replace, drop or repeat a few of its words or lines."""
    if rng.random() < 0.1:
        return content[: rng.randrange(len(content))]
    parts = re.split(rng.choice([rb"([^\w.])", rb"([^\w.])", rb"(\n)"]), content)
    for _ in range(rng.randint(1, 3)):
        parts[rng.randrange(len(parts))] = rng.choice(rng.choice([TOKENS, TOKENS, parts]))
    return b"".join(parts)


def compressed_vti(path):
    write_damask_input(path.parent, read_problem(h.write_npz(path.with_suffix(".npz"), unit="Pa")))
    return path


MIXED = "L: [1e-3, 0, 0, 0, x, 0, 0, 0, 0], P: [x,x,x, x,5e6,x, x,x,x], R: [0, 0, 1, 0]"
SEEDS = {  # the argument of read_problem that the file is, and its writer or its text
    "a.ang": ("path", h.write_ang),
    "a.ctf": ("path", h.write_ctf),
    "a.vti": ("path", h.write_vti),
    "grid.vti": ("path", compressed_vti),
    "a.npz": ("path", h.write_npz),
    "a.npy": ("path", h.write_npy),
    "a.png": ("path", h.write_image),
    "t.csv": ("material", h.table_text()),
    "m.yaml": ("material", h.material_text()),
    "t.yaml": ("material", "unit: GPa\ngrains:\n- &a {metal: Cu, euler: [10, 20, 30]}\n- *a\n"
               "- {E: 1, nu: 0.3, name: b}\n- {<<: *a, name: c}\n"),
    "l.yaml": ("load", h.load_text(MIXED)),
    "typed constants": ("material", "C11=168GPa, C12=121GPa, C44=75GPa"),
    "typed load": ("load", "tension_x=0.2%,P22=10MPa,F12=0.001"),
}  # fmt: skip


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_input_is_read_as_a_valid_cell_or_refused_in_one_line(name, tmp_path):
    argument, seed = SEEDS[name]
    path, rng = tmp_path / name, random.Random(name)
    content = seed.encode() if isinstance(seed, str) else seed(path).read_bytes()
    defaults = {"path": h.write_npy(tmp_path / "labels.npy"), "material": "copper"}
    refused = 0
    for round_ in range(ROUNDS):
        damaged = mutated(content, rng) if round_ else content
        value = damaged.decode(errors="replace") if "typed" in name else write(path, damaged)
        try:
            problem = read_problem(**defaults | {argument: value})
        except InputError as error:
            assert round_ > 0, error
            assert str(error).isprintable() and len(str(error)) < 600, damaged
            refused += 1
        else:
            problem.cell().validate()
    assert refused > ROUNDS / 10
