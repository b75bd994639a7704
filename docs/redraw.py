"""Run the examples of the README and the manual, and save their figures and printed output.

A page's images are the figures that its examples make, in order. A text block right after an
example is what that example prints.
"""

import io
import json
import re
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

DOCS = Path(__file__).parent
PAGES = [
    page
    for page in (DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")))
    if "```python" in page.read_text("utf-8")
]
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE
)


class Run(NamedTuple):
    """The figure for each image of a page, and what each of its examples printed."""

    figures: dict[Path, Figure]
    printed: list[str]


def run(page: Path) -> Run:
    """Run a page's examples one after another."""
    text, names, printed = page.read_text("utf-8"), {}, []
    pyplot.close("all")
    for code, _ in EXAMPLE.findall(text):
        with chdir(DOCS), redirect_stdout(io.StringIO()) as output:
            exec(code, names)
        printed.append(re.sub(r".*time fit was run.*\n", "", output.getvalue()).rstrip() + "\n")
    images = [page.parent / path for path in re.findall(r"!\[.*?\]\((.*?)\)", text, re.DOTALL)]
    return Run(dict(zip(images, map(pyplot.figure, pyplot.get_fignums()), strict=True)), printed)


def describe(figure: Figure) -> str:
    """Return a figure's words and the heights of its curves. Pixels would vary with matplotlib."""
    panels = []
    for ax in figure.axes:
        legend = [] if ax.get_legend() is None else ax.get_legend().get_texts()
        words = [text.get_text() for text in (ax.xaxis.label, ax.yaxis.label, *legend)]
        heights = (np.ma.masked_invalid(line.get_xydata()[:, 1]).mean() for line in ax.lines)
        panels.append([words, [round(float(height), 3) for height in heights]])
    return json.dumps(panels)


def redraw(page: Path) -> None:
    """Replace a page's images and printed output with those of the code as it stands."""
    figures, printed = run(page)
    for path, figure in figures.items():
        figure.savefig(path, dpi=100, metadata={"Description": describe(figure)})
    outputs = iter(printed)

    def refreshed(example: re.Match[str]) -> str:
        output = next(outputs)
        return f"```python\n{example[1]}```\n" + f"\n```text\n{output}```\n" * bool(example[2])

    page.write_text(EXAMPLE.sub(refreshed, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for each in PAGES:
        redraw(each)
