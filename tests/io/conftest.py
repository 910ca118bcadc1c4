from typing import NamedTuple

import pytest

from lightning_pefno.cli import main
from tests.io.helpers import BLOCK, PLANE, solved, write_npz


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def refused(self, *words):
        """Whether the command failed with one error line that holds all the words."""
        errors = [line for line in self.err.splitlines() if line.startswith("error:")]
        return self.code != 0 and len(errors) == 1 and all(word in errors[0] for word in words)


@pytest.fixture
def pefno(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *argv: Run(main([str(word) for word in argv]), *capsys.readouterr())


@pytest.fixture(scope="session")
def plane_stress(tmp_path_factory):
    return solved(write_npz(tmp_path_factory.mktemp("plane") / "cell.npz", PLANE)).P


@pytest.fixture(scope="session")
def block_stress(tmp_path_factory):
    return solved(write_npz(tmp_path_factory.mktemp("block") / "cell.npz", BLOCK)).P
