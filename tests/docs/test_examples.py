"""The examples of the README and the manual, and the notebooks. `make docs` runs these."""

import inspect
import re
from pathlib import Path

import pytest

from lifelines_mable import MABLEAFTFitter, MABLEFitter

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text()
]

pytestmark = pytest.mark.docs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    assert blocks
    exec("\n".join(blocks), {})


def test_the_api_page_has_the_arguments_that_users_pass():
    import griffe

    extensions = griffe.load_extensions(str(ROOT / "docs/signatures.py"))
    package = griffe.load("lifelines_mable", search_paths=[ROOT], extensions=extensions)
    for Fitter in (MABLEAFTFitter, MABLEFitter):
        for name in ("fit", "fit_left_censoring"):
            shown = [each.name for each in package[Fitter.__name__][name].parameters]
            assert shown == list(inspect.signature(getattr(Fitter, name)).parameters)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebook_is_stored_with_outputs_and_runs_without_warnings(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    nbclient.execute(notebook, timeout=300)
    assert not [
        output.text
        for cell in cells
        for output in cell.outputs
        if "Warning:" in output.get("text", "")
    ]
