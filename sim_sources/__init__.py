"""Everything that yields samples."""

from sim_sources.records.files import read_record
from sim_sources.records.record import Channel, Record, RecordError

__all__ = ["Channel", "Record", "RecordError", "read_record"]
