"""The layout of a summary: as text within 100 columns, as HTML, and as LaTeX."""

import html
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from lifelines import utils
from lifelines.utils.printer import Printer

from ._summary import Lines, Summary

_WIDTH = 100
# Longer labels and names of coefficients go on over several lines.
_LABEL_WIDTH, _NAME_WIDTH = 30, 36
_ATTENTION = "Needs attention"
_LATEX_LINES = r"p{0.36\linewidth}p{0.56\linewidth}"
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "'": r"\textquotesingle{}",
        "`": r"\textasciigrave{}",
        '"': r'\texttt{"}',
        "\n": " ",
    }
)


class SummaryPrinter(Printer):
    """Prints the lines of a `Summary` around a table of parameters. Every name stays text."""

    def __init__(
        self, summary: Summary, table: pd.DataFrame, decimals: int, columns: list[str] | None
    ) -> None:
        super().__init__(None, summary.above, summary.below, str, {}, decimals, columns)
        self._actions, self._table = summary.actions, table
        is_smooth = any("s(" in label for label, _ in summary.below)
        self._none = "no coefficients but those of smooth terms" if is_smooth else "no covariates"

    def to_ascii(self) -> str:
        """Return the summary as text."""
        names, cells = self._names(), self._cells()
        lines = (*self.headers, *self.footers)
        width = min(max(len(label) for label, _ in lines), _LABEL_WIDTH)
        paragraphs = [
            _text_lines(self.headers, width),
            *(_text_tables(names, cells) if names else [[self._none]]),
            _text_lines(self.footers, width),
        ]
        if self._actions:
            items = (_wrapped(action, "- ") for action in self._actions)
            paragraphs.append([f"{_ATTENTION}:", *(line for item in items for line in item)])
        return "\n\n".join("\n".join(paragraph) for paragraph in paragraphs) + "\n"

    def to_html(self) -> str:
        """Return the summary as three tables, and a list of what needs attention."""
        cells = self._cells().set_axis(self._names())
        table = cells.to_html(border=0) if len(cells) else f"<p>{self._none}</p>"
        text = "\n".join([_html_lines(self.headers), table, _html_lines(self.footers)])
        if self._actions:
            items = "".join(f"<li>{html.escape(action)}</li>" for action in self._actions)
            text += f"\n<p><strong>{_ATTENTION}</strong></p><ul>{items}</ul>"
        # These classes keep Jupyter from typesetting what stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{text}\n</div>'

    def to_latex(self) -> str:
        """Return the summary as tables that fit a page, and need no package."""
        names, cells = self._names(), self._cells()
        first = "p{0.3\\linewidth}" if max(map(len, names), default=0) > _LABEL_WIDTH else "l"
        tables = [_tabular(self.headers, _LATEX_LINES)]
        for part in _parts(cells) if names else ():
            # A header has two lines, as in "exp(coef)" above "lower 95%".
            tops, bottoms = zip(*(name.partition(" ")[::2] for name in part), strict=True)
            head = [("", *tops), *[("", *bottoms)] * any(bottoms)]
            body = list(part.set_axis(names).itertuples())
            tables.append(_tabular(body, first + "r" * part.shape[1], head))
        tables.append(_tabular(self.footers, _LATEX_LINES))
        if self._actions:
            items = "".join(f"\\item{{}} {action.translate(_LATEX)}\n" for action in self._actions)
            tables.append(f"\\textbf{{{_ATTENTION}}}\n\\begin{{itemize}}\n{items}\\end{{itemize}}")
        return "\n\n\\medskip\n".join(f"\\noindent{table}" for table in tables)

    def _names(self) -> list[str]:
        """Return the names of the rows, with their blocks if there are several."""
        index = self._table.index
        if index.nlevels > 1 and index.get_level_values(0).nunique() > 1:
            return [f"{block}: {name}" for block, name in index]
        return list(map(str, index.get_level_values(-1)))

    def _cells(self) -> pd.DataFrame:
        table = self._table
        shown = _default_columns(table) if self.columns is None else self.columns
        names = [name for name in dict.fromkeys(shown) if name in table]
        cells = {name: list(map(self._formatter(name), table[name])) for name in names}
        return pd.DataFrame(cells, range(len(table)))

    def _formatter(self, column: str) -> Callable[[float], str]:
        if column == "p":
            return utils.format_p_value(self.decimals)
        return (utils.format_exp_floats if "exp(" in column else utils.format_floats)(self.decimals)


def _default_columns(table: pd.DataFrame) -> list[str]:
    """Put first what a paper reports: the ratios with their limits, and p."""
    ratios = [name for name in table if name.startswith("exp(")]
    limits = [name for name in table if name.startswith("coef ")]
    # The parameters of a baseline have no ratios, and their tests answer no question.
    return [*ratios, *["p"] * bool(ratios), "coef", "se(coef)", *limits, *["z"] * bool(ratios)]


def _parts(cells: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a wide table into the ratios with p, and the rest."""
    is_ratio = cells.columns.map(lambda name: name.startswith("exp(") or name == "p").to_numpy(bool)
    if cells.shape[1] <= 5 or not is_ratio.any():
        return [cells]
    return [cells.loc[:, is_ratio], cells.loc[:, ~is_ratio]]


def _wrapped(text: object, start: str = "", width: int = _WIDTH) -> list[str]:
    wrapper = textwrap.TextWrapper(width, start, " " * len(start), break_on_hyphens=False)
    return wrapper.wrap(str(text)) or [start]


def _text_lines(lines: Lines, width: int) -> list[str]:
    text = []
    for label, value in lines:
        *first, last = _wrapped(label, width=width)
        text += [*(each.rjust(width) for each in first), *_wrapped(value, f"{last:>{width}} = ")]
    return text


def _text_tables(names: list[str], cells: pd.DataFrame) -> Iterator[list[str]]:
    """Yield the table's lines, in as many parts as the width needs."""
    labels = [[""], *(_wrapped(name, width=_NAME_WIDTH) for name in names)]
    margin = max(len(line) for label in labels for line in label)
    for part in _parts(cells):
        tables = [[""] * len(labels)]
        for name, values in part.items():
            column = [name, *(value.strip() for value in values)]
            width = max(map(len, column)) + 2
            if tables[-1][0] and margin + len(tables[-1][0]) + width > _WIDTH:
                tables.append([""] * len(labels))
            tables[-1] = [a + b.rjust(width) for a, b in zip(tables[-1], column, strict=True)]
        for rows in tables:
            lines = []
            for (first, *more), row in zip(labels, rows, strict=True):
                lines += [first.ljust(margin) + row, *(f"  {line}" for line in more)]
            yield lines


def _html_lines(lines: Lines) -> str:
    rows = "".join(
        f"<tr><th>{html.escape(label)}</th>"
        f'<td style="text-align: left">{html.escape(str(value))}</td></tr>\n'
        for label, value in lines
    )
    return f'<table class="dataframe">\n{rows}</table>'


def _tabular(rows: list[Any], alignment: str, head: list[Any] | None = None) -> str:
    def typeset(rows: list[Any]) -> str:
        # The braces stop a leading [ or * from being read as an option of the line break before it.
        lines = (" & ".join(str(cell).translate(_LATEX) for cell in row) for row in rows)
        return "".join(f"{'{}' * line.startswith(('[', '*'))}{line} \\\\\n" for line in lines)

    body = f"\\hline\n{typeset(head)}\\hline\n{typeset(rows)}\\hline\n" if head else typeset(rows)
    return f"\\begin{{tabular}}{{{alignment}}}\n{body}\\end{{tabular}}"
