"""Tables for a terminal and for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from kpo_backend.printing import for_stdout

# A row of cells, or a heading that runs across the table.
Line = Sequence[str] | str


def printable(text: str) -> str:
    """A user's text with control characters spelled out, so that a terminal shows them and obeys none."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def html_text(text: str) -> str:
    """A user's text, fit for a page."""
    return escape(printable(text))


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text that can be shown in a terminal or a notebook.

    Attributes:
        title: The line above the table.
        header: The columns' names.
        lines: The rows. A plain string is a heading that runs across the table.
        notes: The lines below the table.
        numeric: The names of the columns that are aligned to the right.
    """

    title: str
    header: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str] = ()
    numeric: Sequence[str] = ()

    def text(self) -> str:
        """Render the table for a terminal.

        Returns:
            Aligned lines, with any control character spelled out.
        """
        # Signs are spelled out before the columns are measured.
        header, *body = (
            line if isinstance(line, str) else list(map(for_stdout, line))
            for line in (self.header, *self.lines)
        )
        rows = [header, *(line for line in body if not isinstance(line, str))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

        def aligned(line: Line) -> str:
            if isinstance(line, str):
                return line
            cells = zip(self.header, line, widths, strict=True)
            return "  ".join(
                cell.rjust(width) if name in self.numeric else cell.ljust(width)
                for name, cell, width in cells
            ).rstrip()

        rule = ["─" * width for width in widths]
        lines = [self.title, *map(aligned, [header, rule, *body, rule]), *self.notes]
        return "\n".join(map(printable, lines))

    def html(self, most_lines: int = 60) -> str:
        """Render the table for a notebook.

        Args:
            most_lines: A table with more rows than this shows only its two ends, like a data frame.

        Returns:
            HTML in which every cell is escaped.
        """
        lines, half = list(self.lines), most_lines // 2
        if len(lines) > most_lines:
            lines[half:-half] = [f"… {len(lines) - 2 * half} more rows …"]
        body = "".join(self._html_row(line, "td") for line in lines)
        notes = "<br>".join(map(html_text, self.notes))
        # The classes keep a notebook from typesetting what stands between dollar signs in a name.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{html_text(self.title)}</strong></p>'
            f"<table><thead>{self._html_row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
            f"<p>{notes}</p></div>"
        )

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return self.html()

    def _html_row(self, line: Line, tag: str) -> str:
        if isinstance(line, str):
            style = "text-align:left;white-space:pre;font-style:italic"
            return f'<tr><td colspan="{len(self.header)}" style="{style}">{html_text(line)}</td></tr>'
        sides = ("right" if name in self.numeric else "left" for name in self.header)
        cells = (
            f'<{tag} style="text-align:{side}">{html_text(cell)}</{tag}>'
            for side, cell in zip(sides, line, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"
