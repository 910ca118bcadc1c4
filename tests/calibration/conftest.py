from tests.io.conftest import pefno  # noqa: F401
