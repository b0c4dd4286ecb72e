"""The table `[monitor]`. See docs/monitor.md."""

from pydantic import Field

from detectors.table import Table


class MonitorSettings(Table):
    bin_km: float = Field(default=0.25, ge=0.01, le=100)
    alarm_count: int = Field(default=5, ge=2, le=1000)
    window_h: float = Field(default=24.0, ge=0.01, le=8784)
