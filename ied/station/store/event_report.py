"""All that is known of one event, whether from the store or from record files."""

from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel

from ied.settings.line import LineSettings
from ied.wire.waveforms import Record


class Layout(BaseModel):
    """The line as it was set when the event came."""

    name: str
    kind: str
    nominal_kv: float
    length_km: float
    terminals: tuple[str, str]
    delays_ns: tuple[float, float]
    sections: tuple[str, ...]
    way: tuple[tuple[float, float], ...]
    """The ends and the joints: each one's distance in km, and a wave's time to it in ns."""

    @classmethod
    def of(cls, settings: LineSettings) -> Self:
        line = settings.line()
        uniform = line.uniform()
        ns_per_km = uniform.transit_ns() / uniform.length_km
        places_km = [0.0, *line.route.joints_km(), line.length_km]
        return cls(
            name=line.name,
            kind=settings.kind,
            nominal_kv=settings.nominal_kv,
            length_km=line.length_km,
            terminals=line.terminals,
            delays_ns=line.delays_ns,
            sections=tuple(section.name for section in settings.sections),
            way=tuple((km, round(ns_per_km * line.uniform_km(km), 1)) for km in places_km),
        )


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
        """A is the first terminal and B the second, whatever they are called."""
        named: dict[str, Record] = {}
        for letter, terminal in zip("AB", self.layout.terminals, strict=True):
            own = [record for record in self.records if record.terminal == terminal]
            named |= {f"{self.stem}-{letter}{n + 1 if n else ''}": r for n, r in enumerate(own)}
        return named
