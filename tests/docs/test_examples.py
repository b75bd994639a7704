"""The examples of the README and the manual, and the notebooks. `make docs` runs these."""

import inspect
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lifelines_mable import MABLEAFTFitter, MABLEFitter, __version__

ROOT = Path(__file__).parents[2]
MANUAL = runpy.run_path(str(ROOT / "docs/redraw.py"))
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")

pytestmark = pytest.mark.docs


def assert_alike(shown, found):
    """The words must be equal. The last digit of a number may depend on the machine."""
    advice = "Run `python docs/redraw.py`."
    assert NUMBER.sub("", shown).split() == NUMBER.sub("", found).split(), advice
    numbers = (np.array(NUMBER.findall(text), float) for text in (shown, found))
    np.testing.assert_allclose(*numbers, rtol=0.02, atol=0.011, err_msg=advice)


def curves_under_legends(figure):
    figure.draw_without_rendering()
    for box in (ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend()):
        for line in (line for ax in figure.axes for line in ax.lines):
            path = line.get_transform().transform_path(line.get_path())
            if box.overlaps(line.axes.bbox) and path.intersects_bbox(box, filled=False):
                yield line.get_label()


@pytest.mark.parametrize("page", MANUAL["PAGES"], ids=lambda page: page.name)
def test_page_runs_without_warnings_and_shows_what_its_code_gives(page):
    figures, printed = MANUAL["run"](page)
    examples = MANUAL["EXAMPLE"].findall(page.read_text("utf-8"))
    assert examples
    for (_, shown), found in zip(examples, printed, strict=True):
        if shown:
            assert_alike(shown, found)
    for path, figure in figures.items():
        with Image.open(path) as image:
            assert_alike(image.text["Description"], MANUAL["describe"](figure))
        assert not list(curves_under_legends(figure)), path.name


def test_every_image_is_shown_on_a_page():
    text = "".join(
        page.read_text("utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    )
    assert set(re.findall(r"images/(\S+\.png)", text)) == {
        path.name for path in ROOT.glob("docs/images/*")
    }


def test_the_citation_names_this_release():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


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
