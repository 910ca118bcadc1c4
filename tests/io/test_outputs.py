"""What is written, read back by other programs."""

import csv
import errno
import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from lightning_pefno.errors import PefnoError
from lightning_pefno.io import Result, read_problem, write_result
from lightning_pefno.io.formats.npz import FORMAT_VERSION
from lightning_pefno.report.overview import overview, write_overview
from tests.io import helpers as h
from tests.io.helpers import BLOCK, assert_same, solved, write


@pytest.fixture
def result(tmp_path):
    exact = solved(h.write_npz(tmp_path / "in.npz", BLOCK, size=[5, 8, 1.5], unit="Pa"))
    return replace(exact, error_bound=0.02, error_map=0.01 * BLOCK)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_cauchy_and_von_mises_stress_follow_their_definitions(result):
    P, F = result.P[..., 1, 2, 0], result.F[..., 1, 2, 0]
    sigma = P @ F.T / np.linalg.det(F)
    assert_same(result.cauchy()[..., 1, 2, 0], sigma)
    principal = np.linalg.eigvalsh(sigma)
    expected = np.sqrt(np.square(principal - np.roll(principal, 1)).sum() / 2)
    assert result.von_mises[1, 2, 0] == pytest.approx(expected)


def test_vtk_reads_the_fields_in_place(result, tmp_path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy

    write_result(tmp_path / "out.vti", result)
    reader.SetFileName(str(tmp_path / "out.vti"))
    reader.Update()
    image = reader.GetOutput()
    assert image.GetBounds() == (0, 5, 0, 8, 0, 1.5)
    fields = {"P": result.P, "F": result.F, "cauchy": result.cauchy(), "grain_ids": BLOCK}
    fields |= {"von_mises": result.von_mises, "error_map": result.error_map}
    for name, field in fields.items():
        stored = vtk_to_numpy(image.GetCellData().GetArray(name))
        for voxel in (4, 0, 1), (1, 3, 2):
            assert np.array_equal(
                stored[image.ComputeCellId(voxel)].ravel(), field[..., *voxel].ravel()
            )
    facts = image.GetFieldData()
    assert facts.GetAbstractArray("unit").GetValue(0) == "Pa"
    assert facts.GetArray("format_version").GetValue(0) == FORMAT_VERSION


def test_the_csv_holds_each_grains_average_in_mpa(result, tmp_path):
    write_result(tmp_path / "out.csv", result)
    rows = rows_of(tmp_path / "out.csv")
    assert [row["grain"] for row in rows] == ["0", "1", "2", "3"]
    inside = BLOCK == 2
    assert int(rows[2]["voxels"]) == inside.sum()
    assert float(rows[2]["P31_MPa"]) == pytest.approx(result.P[2, 0][inside].mean() / 1e6)
    peak = result.von_mises[inside].max() / 1e6
    assert float(rows[2]["von_mises_max_MPa"]) == pytest.approx(peak)


def test_names_stay_text_in_the_csv_and_the_picture(tmp_path):
    names = ["=1+1", "<b>α</b> $\\oops$", "a;@SUM(A1)", "-2\x1b[31m"]
    table = "grain,name,E,nu\n" + "".join(
        f"{n},{name},{200 if n == 1 else 50},0.3\n" for n, name in enumerate(names)
    )
    result = solved(h.write_npy(tmp_path / "a.npy"), write(tmp_path / "t.csv", table))
    write_result(tmp_path / "out.csv", result)
    written = [row["name"] for row in rows_of(tmp_path / "out.csv")]
    assert written == ["'=1+1", names[1], "a;'@SUM(A1)", "'-2 [31m"]
    figure = overview(result, "$\\bad$.npy")
    figure.draw_without_rendering()
    assert f"1 ({names[1]})" in figure.get_suptitle()


def test_the_picture_shows_x1_across_and_the_most_stressed_layer(result):
    panels = {axes.get_title(): axes for axes in overview(result, "a").axes}
    assert {"grains, and load", "von Mises stress", "P₂₂", "network's error"} <= set(panels)
    image = panels["von Mises stress"].images[0]
    layer = np.unravel_index(result.von_mises.argmax(), BLOCK.shape)[2]
    assert np.allclose(image.get_array(), result.von_mises[..., layer].T / 1e6)
    assert list(image.get_extent()) == [0, 5, 0, 8]


@pytest.mark.parametrize("writer", [h.write_npz, h.write_moduli])
def test_a_result_is_an_input_that_gives_itself(writer, tmp_path):
    first = solved(writer(tmp_path / "in.npz", derivative="spectral"), load="tension_y=0.1%")
    write_result(tmp_path / "out.npz", first)
    assert_same(solved(tmp_path / "out.npz", load=None).P, first.P)


def test_the_stored_result_of_version_1_opens():
    path = h.DATA / "stored" / "result_v1.npz"
    with np.load(path) as stored:
        assert stored["format_version"] == 1
        again = solved(path, load=None)
        assert_same(again.P, stored["P"])
        assert_same(again.F, stored["F"])
    assert again.problem.notes == []


@pytest.mark.parametrize("suffix", ["npz", "vti", "csv", "png"])
def test_a_full_disk_leaves_the_earlier_file_whole(suffix, result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", full)
    (tmp_path / "out").mkdir()
    path = write(tmp_path / "out" / f"a.{suffix}", "earlier")
    with pytest.raises(PefnoError, match="No space left on device"):
        write_overview(path, result, "a") if suffix == "png" else write_result(path, result)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_writer_that_is_killed_leaves_the_earlier_file_whole(tmp_path):
    source = h.write_npz(tmp_path / "in.npz")
    earlier = Result(read_problem(source), np.ones((3, 3, 7, 5)))
    write_result(tmp_path / "out.npz", earlier)
    script = """
import resource, signal, sys
from lightning_pefno.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # the kernel kills a writer at its 2000th byte
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
main(sys.argv[1:])
"""
    command = [sys.executable, "-B", "-c", script, "solve", source, "--out", tmp_path / "out.npz"]
    run = subprocess.run(command, cwd=h.DATA.parents[1], capture_output=True, check=False)
    assert run.returncode == -signal.SIGXFSZ
    assert [file.stat().st_size for file in tmp_path.glob(".out.npz.*.partial")] == [2000]
    assert np.array_equal(np.load(tmp_path / "out.npz")["P"], earlier.P)
