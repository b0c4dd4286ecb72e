"""All that is known of one event, whether from the store or from record files."""

from dataclasses import dataclass
from typing import Any

from ied.station.store.layout import Layout
from ied.wire.waveforms import Record


@dataclass(frozen=True, slots=True)
class EventReport:
    event: dict[str, Any]
    """Its message, and its `number` in the store."""
    layout: Layout
    records: tuple[Record, ...]

    @property
    def stem(self) -> str:
        """File names hold nothing that a user chose."""
        return f"event-{self.event['number']:06}"

    def named_records(self) -> dict[str, Record]:
        """A is the first terminal, B the second and so on, whatever they are called."""
        named: dict[str, Record] = {}
        for letter, terminal in zip("ABCDEF", self.layout.terminals, strict=False):
            own = [record for record in self.records if record.terminal == terminal]
            named |= {f"{self.stem}-{letter}{n + 1 if n else ''}": r for n, r in enumerate(own)}
        return named
