"""What a record is and when it was made, without the cost of its samples where that can be."""

import zlib
from dataclasses import dataclass
from pathlib import Path

from sim_sources.records.files import opened, read_record
from sim_sources.records.limits import MAX_FILE_BYTES

# A simulation or an oscilloscope counts from zero, and a clock that was never set from 1970.
UNDATED_NS = 366 * 86_400 * 10**9


@dataclass(frozen=True, slots=True, kw_only=True)
class Outline:
    path: Path
    station: str
    start_ns: int
    stop_ns: int
    rate_hz: float
    """The mean, if it is uneven."""
    clock_quality: int
    names: tuple[str, ...]
    checksum: int
    """It covers only the samples, so that a copy is known under any name, and zipped."""

    @property
    def dated(self) -> bool:
        return self.start_ns > UNDATED_NS


def outline_of(path: Path, time_column: str | int | None, time_unit: str | None) -> Outline:
    with opened(path) as parts:
        config = parts.config() if parts.suffix == ".cfg" else None
        if config and len(config.rates) == 1 and config.rates[0][0]:
            ((rate_hz, count),) = config.rates
            return Outline(
                path=path,
                station=config.station,
                start_ns=config.start_ns,
                stop_ns=config.start_ns + round(1e9 * min(count / rate_hz, 1e6)),
                rate_hz=rate_hz,
                clock_quality=config.clock_quality,
                names=tuple(analogue.name for analogue in config.analogues),
                checksum=zlib.crc32(parts.read(parts.data_name(), MAX_FILE_BYTES)),
            )
    record, checksum = read_record(path, time_column=time_column, time_unit=time_unit), 0
    for channel in record.channels:
        checksum = zlib.crc32(channel.values.tobytes(), checksum)
    return Outline(
        path=path,
        station=record.station,
        start_ns=record.start_ns,
        stop_ns=record.start_ns + round(1e9 * min(record.times_s[-1], 1e6)),
        rate_hz=record.rate_hz or record.times_s.size / (float(record.times_s[-1]) or 1.0),
        clock_quality=record.clock_quality,
        names=tuple(channel.name for channel in record.channels),
        checksum=checksum,
    )
