"""Text for the screen. All of it comes through here, so none is ever read as markup."""

import math
from collections.abc import Iterable, Sequence

from textual.content import Content

from labctl.text import printable

BAD, WARY, GOOD = "bold $text-error", "bold $text-warning", "$text-success"
QUIET, KEY = "$foreground 65%", "bold $text-primary"

Cell = str | Content


def plain(text: object, style: str = "") -> Content:
    content = Content(printable(text))
    return content.stylize(style) if style else content


def line(*parts: Cell, between: str = "") -> Content:
    """The parts that are not empty, side by side."""
    return Content(between).join([_content(part) for part in parts if part])


def lines(rows: Iterable[Cell]) -> Content:
    return Content("\n").join([_content(row) for row in rows])


def fitted(cell: Cell, width: int) -> Content:
    """Cut or padded to exactly that width."""
    return _content(cell).truncate(max(width, 1), ellipsis=True, pad=True)


def apart(left: Cell, right: Cell, width: int) -> Content:
    """At the two ends of a line. The left one gives way."""
    return line(fitted(left, width - len(right) - 2), "  ", right)


def table(
    header: Sequence[str], rows: Sequence[Sequence[Cell]], right: Sequence[int] = ()
) -> list[Content]:
    """Lines with aligned columns. Those numbered in `right` end flush."""
    head = [[plain(title, QUIET) for title in header]] if header else []
    cells = [*head, *([_content(cell) for cell in row] for row in rows)]
    widths = [max(cell.cell_length for cell in column) for column in zip(*cells, strict=True)]

    def padded(cell: Content, column: int) -> Content:
        room = widths[column] - cell.cell_length
        return cell.pad_left(room) if column in right else cell.pad_right(room)

    return [Content("  ").join(list(map(padded, row, range(len(row))))).rstrip() for row in cells]


def bar(share: float, width: int) -> Content:
    full = round(min(max(share, 0.0), 1.0) * width)
    return line(plain("█" * full, "$primary"), plain("░" * (width - full), "$foreground 30%"))


def unit_text(unit: str) -> str:
    return {"degC": "°C", "degF": "°F"}.get(unit, unit).replace("*", "·")


def to_resolution(value: float, resolution: float) -> str:
    """With as many decimals as its gauge can tell."""
    decimals = min(max(math.ceil(-math.log10(resolution) - 1e-6), 0), 6) if resolution > 0 else 3
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _content(cell: Cell) -> Content:
    return cell if isinstance(cell, Content) else plain(cell)
