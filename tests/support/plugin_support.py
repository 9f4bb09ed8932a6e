"""What the tests of the registry and the command share."""

import sys

import pytest
from click.testing import CliRunner

from cmpsmanifold._cli import main
from cmpsmanifold._plugins import registry

HEADER = """
import attrs
import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

@attrs.frozen(kw_only=True)
class Gas:
    '''A gas of my own.'''
    length: float
    strength: float = attrs.field(default=1.0, metadata={"help": "How hard they push."})

    def terms(self):
        return bulk(dpsi.dag * dpsi + self.strength * psi.dag**2 * psi**2)
"""


def source(name="my-gas", hook="cmpsmanifold_hamiltonians", answer=None):
    """A plugin's code."""
    return f"{HEADER}\n@cm.hookimpl\ndef {hook}():\n    return {answer or f'{{{name!r}: Gas}}'}\n"


def run(line, charset="utf-8"):
    return CliRunner(charset).invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """An empty working folder, and a registry that has read nothing yet."""
    monkeypatch.setattr(registry, "_registry", registry._Registry())
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def install(fresh, monkeypatch):
    """Lay out a package with one module and its entry point, as an installer does."""
    site, modules = fresh / "site", []
    site.mkdir()

    def install(module, code, point=None):
        (site / f"{module}.py").write_text(code, encoding="utf-8")
        info = site / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[cmpsmanifold]\n{point or module} = {module}\n")
        monkeypatch.syspath_prepend(site)
        modules.append(module)

    yield install
    for module in modules:
        sys.modules.pop(module, None)
