"""The code in the manual and the examples run, the manual's links lead somewhere, and its reference is whole."""

import inspect
import pkgutil
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import cmpsmanifold as cm
from scripts import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if not path.name.startswith("_"))


def code_of(page):
    text = page.read_text(encoding="utf-8")
    return "\n".join(re.findall(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def run_without_warnings(folder, code):
    """A warning is looked for in the output, so that those of a sweep's workers count too."""
    (folder / "page.py").write_text(code, encoding="utf-8")
    run(folder, "page.py")
    assert re.findall(r"^.*:\d+: \w*Warning: .*", (folder / "output.log").read_text(errors="replace"), re.M) == []


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_a_pages_code_runs_without_warnings(page, tmp_path):
    run_without_warnings(tmp_path, code_of(page))


def test_a_page_that_warns_is_noticed(tmp_path):
    code = "import cmpsmanifold as cm\nring = cm.hamiltonian('barrier-ring', length=4, coupling=1, barrier=1)\n"
    with pytest.raises(AssertionError, match="ConvergenceWarning"):
        run_without_warnings(tmp_path, code + "cm.ground_state(ring, particles=2, bond_dim=2, max_iterations=1)")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs_and_draws(example, tmp_path):
    run(tmp_path, example, "--quick", "--output", tmp_path)
    assert any(tmp_path.glob("*.png"))


def test_a_script_that_fails_is_noticed(tmp_path):
    (tmp_path / "page.py").write_text("import sys\nraise ValueError('cmpsmanifold' in sys.modules)")
    with pytest.raises(AssertionError, match="ValueError: False"):
        run(tmp_path, "page.py")


def test_the_notebook_runs_from_the_laboratory_to_the_gap(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "rubidium_ring.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "store the notebook without its outputs"
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in cells for output in cell.outputs]
    text = "".join(output.get("text", "") for output in outputs)
    assert text.splitlines().count("converged") == 2, text
    assert "Warning" not in text
    assert any("image/png" in output.get("data", {}) for output in outputs)
    gap, hard_core = map(float, re.findall(r"^gap[^=]*= ([\d.]+)", text, re.MULTILINE))
    assert 0.7 * hard_core < gap < hard_core


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def broken_rows(text):
    """The rows of Markdown tables that differ from their header in the number of cells, or that have no header."""
    broken = []
    for table in re.findall(r"(?:^ *\|[-:| ].*\n?)+", re.sub(r"(?ms)^```.*?^```", "", text), re.MULTILINE):
        rows = [row.strip() for row in table.splitlines()]
        bars = [re.sub(r"\\\||`[^`]*`", "", row).count("|") for row in rows]
        has_rule = len(rows) > 1 and re.fullmatch(r"[-:| ]+", rows[1])
        broken += [row for row, count in zip(rows, bars, strict=True) if count != bars[0] or not has_rule]
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_whole(page):
    assert broken_rows(page.read_text(encoding="utf-8")) == []


def test_a_broken_table_is_noticed():
    assert broken_rows("| a | b |\n|---|---|\n| \\|x\\| | 2 |\n| 3 |\n\n| 4 | 5 |\n") == ["| 3 |", "| 4 | 5 |"]


@pytest.mark.parametrize("module", [cm, cm.exact, cm.testing], ids=lambda module: module.__name__)
def test_every_public_name_has_an_entry_in_the_reference(module):
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("reference*.md"))
    entries = [(path.rpartition(".")[2], pkgutil.resolve_name(path)) for path in re.findall(r"^::: (\S+)", text, re.M)]
    public = {name: getattr(module, name) for name in module.__all__ if not inspect.ismodule(getattr(module, name))}
    assert [name for name, value in public.items() if entries.count((name, value)) != 1] == []
    assert [name for name, value in public.items() if not value.__doc__] == []
