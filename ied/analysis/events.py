"""Events as a Python program gets them: with a row for a table, and a view for a notebook."""

import html
from collections.abc import Sequence
from typing import Any, Self

from pydantic import PrivateAttr

from ied.analysis.reading import Given
from ied.common.event_rows import FILE_COLUMNS, cells_of
from ied.common.printing import event_in_words, events_in_cells, table
from ied.common.web_text import html_table
from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage


class Event(EventMessage):
    """Its fields are those of an event in docs/messages.md."""

    _settings: LineSettings = PrivateAttr()
    _records: Sequence[Given] = PrivateAttr()

    @classmethod
    def made_from(
        cls, message: EventMessage, settings: LineSettings, records: Sequence[Given]
    ) -> Self:
        event = cls.model_construct(**dict(message))
        event._settings, event._records = settings, records
        return event

    def inputs(self) -> tuple[LineSettings, Sequence[Given]]:
        return self._settings, self._records

    def row(self) -> dict[str, Any]:
        """The columns of `ied locate --csv`, but for its running number."""
        cells = cells_of(self.model_dump())
        return {column: cells.get(column) for column in FILE_COLUMNS[1:]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EventMessage) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash((self.id, self.revision))

    def __str__(self) -> str:
        return event_in_words(self.model_dump(), self._settings.terminals[0].name)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class Events(list[Event]):
    record_sets = 0
    """How many sets of records they came from."""

    def rows(self) -> list[dict[str, Any]]:
        """As `pandas.DataFrame` takes them."""
        return [event.row() for event in self]

    def _cells(self) -> list[list[object]]:
        first = self[0].inputs()[0].terminals[0].name if self else ""
        return events_in_cells([event.model_dump() for event in self], first)

    def __str__(self) -> str:
        return table(self._cells())

    def _repr_html_(self) -> str:
        return html_table(self._cells())
