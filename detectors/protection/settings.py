"""The `[protection]` table. None stands for the default that follows from the line's data."""

from typing import Self

from pydantic import Field

from detectors.protection.elements import ANSI_NUMBERS, FROM_CURRENTS
from detectors.table import Table

# The element that each `Backup` stands behind.
BEHIND = {
    "wave_differential": "differential",
    "current_differential": "differential",
    "zone1": "distance",
    "zone2": "distance",
    "zone3": "distance",
    "pilot": "permissive",
    "weak_infeed": "pilot",
}


class Element(Table):
    enabled: bool = True


class Direction(Element):
    forward_ohm: float = Field(default=0.0, ge=0, le=1e4)
    reverse_ohm: float | None = Field(default=None, ge=0, le=1e4)


class WaveDirection(Element):
    window_us: float = Field(default=300.0, ge=100, le=5000)


class Distance(Element):
    reach: float | None = Field(default=None, gt=0, le=0.95)
    earth_reach: float | None = Field(default=None, gt=0, le=0.95)


class Overcurrent(Element):
    pickup_a: float | None = Field(default=None, gt=0, le=1e6)


class Differential(Overcurrent):
    slope: float = Field(default=0.35, ge=0.05, le=0.9)


class Rocov(Element):
    reactor_mh: float | None = Field(default=None, ge=1, le=1e4)
    kv_per_ms: float | None = Field(default=None, gt=0, le=1e7)


class PoleWave(Element):
    pickup_kv: float | None = Field(default=None, gt=0, le=1e4)


class Backup(Table):
    """It stands behind a fast element, and is on while that is unless `enabled` says otherwise."""

    enabled: bool | None = None


class BackupDifferential(Backup):
    pickup_a: float | None = Field(default=None, gt=0, le=1e6)


class Zone1(Backup):
    reach: float | None = Field(default=None, gt=0, le=0.95)
    earth_reach: float | None = Field(default=None, gt=0, le=0.95)


class Zone3(Backup):
    reach: float = Field(default=1.2, ge=0.1, le=5)


class Zone2(Zone3):
    delay_ms: float = Field(default=300.0, ge=50, le=10_000)


class WeakInfeed(Backup):
    voltage: float = Field(default=0.7, ge=0.1, le=0.9)


class EarthFault(Overcurrent):
    delay_ms: float = Field(default=600.0, ge=50, le=10_000)


class BackupOvercurrent(Overcurrent):
    delay_ms: float = Field(default=800.0, ge=50, le=10_000)


class BrokenConductor(Element):
    trip: bool = False
    delay_ms: float = Field(default=100.0, ge=50, le=10_000)


class BreakerFailure(Element):
    delay_ms: float = Field(default=150.0, ge=50, le=1000)


class RecloserSettings(Element):
    dead_ms: float = Field(default=500.0, ge=200, le=60_000)
    reclaim_ms: float = Field(default=5000.0, ge=200, le=600_000)
    block_in_cable: bool = True
    first: str | None = None
    sync_deg: float = Field(default=45.0, ge=5, le=180)


class ProtectionSettings(Table):
    """See docs/protection.md."""

    channel_delay_ms: float = Field(default=0.0, ge=0, le=100)
    single_pole: bool = True
    polarity_checked: bool = False
    surge_ohm: float | None = Field(default=None, ge=10, le=1000)
    load_a: float | None = Field(default=None, ge=10, le=1e5)
    direction: Direction = Direction()
    wave_direction: WaveDirection = WaveDirection()
    distance: Distance = Distance()
    differential: Differential = Differential()
    permissive: Overcurrent = Overcurrent()
    closing: Overcurrent = Overcurrent()
    rocov: Rocov = Rocov()
    pole_wave: PoleWave = PoleWave()
    wave_differential: BackupDifferential = BackupDifferential()
    current_differential: BackupDifferential = BackupDifferential()
    zone1: Zone1 = Zone1()
    zone2: Zone2 = Zone2()
    zone3: Zone3 = Zone3()
    earth_fault: EarthFault = EarthFault()
    pilot: Backup = Backup()
    weak_infeed: WeakInfeed = WeakInfeed()
    swing: Element = Element()
    backup_overcurrent: BackupOvercurrent = BackupOvercurrent()
    broken_conductor: BrokenConductor = BrokenConductor()
    breaker_failure: BreakerFailure = BreakerFailure()
    recloser: RecloserSettings | None = None

    def from_currents_alone(self) -> Self:
        """For records whose voltages cannot be trusted."""
        kept = FROM_CURRENTS | {"breaker_failure"}
        states = {name: name in kept and self.wants(name) for name in ANSI_NUMBERS}
        return self.model_copy(
            update={
                n: getattr(self, n).model_copy(update={"enabled": on}) for n, on in states.items()
            }
        )

    def wants(self, element: str) -> bool:
        enabled: bool | None = getattr(self, element).enabled
        return self.wants(BEHIND[element]) if enabled is None else enabled
