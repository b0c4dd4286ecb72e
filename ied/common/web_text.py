"""Users' text for HTML and XML."""

import html
from collections.abc import Iterable

from ied.common.printing import plain


def escaped(cell: object) -> str:
    return html.escape(plain(cell))


def html_row(cells: Iterable[object], tag: str = "td") -> str:
    own = (f"<{tag}>{'–' if cell is None else escaped(cell)}</{tag}>" for cell in cells)
    return f"<tr>{''.join(own)}</tr>\n"


def html_table(rows: Iterable[Iterable[object]]) -> str:
    """The first row is the head."""
    head, *body = rows
    return f"<table>\n{html_row(head, 'th')}{''.join(map(html_row, body))}</table>\n"
