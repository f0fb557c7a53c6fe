import pytest
import yaml
from click.testing import CliRunner
from hypothesis import settings

import cirrun.native.compiler  # noqa: F401  # so that a test's own `njit` can call our functions
from cirrun.cli import main
from cirrun.meshes import RULES
from cirrun.quantities.definition import QUANTITIES
from cirrun.schemes import SCHEMES

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(monkeypatch):
    """Runs a command in this process. A traceback fails the test."""
    monkeypatch.setattr("cirrun.cli._show_compiling", lambda: None)  # it depends on the cache
    return lambda *args: CliRunner().invoke(main, [str(a) for a in args], catch_exceptions=False)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test has its own working folder, and leaves no definition behind."""
    monkeypatch.chdir(tmp_path)
    before = [(table, dict(table)) for table in (SCHEMES, RULES, QUANTITIES)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)


@pytest.fixture
def write(tmp_path):
    def to_file(config, name="run.yaml"):
        (tmp_path / name).write_text(yaml.safe_dump(config), encoding="utf-8")
        return tmp_path / name

    return to_file
