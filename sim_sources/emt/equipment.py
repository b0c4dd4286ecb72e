"""The tables of a system file for what stands in a substation."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sim_sources.emt.line_types import Table


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


# One number stands for all phases.
_PER_PHASE = BeforeValidator(_listed)
Remanence = Annotated[list[Annotated[float, Field(ge=-0.8, le=0.8)]], _PER_PHASE]
Errors = Annotated[list[Annotated[float, Field(ge=-20, le=20)]], _PER_PHASE]
Delays = Annotated[list[Annotated[float, Field(ge=0, le=1000)]], _PER_PHASE]


class Source(Table):
    """An EMF behind an impedance. The zero sequence is as the positive unless it is given."""

    per_unit: float = Field(default=1.0, ge=0, le=2)
    angle_deg: float = 0.0
    r1_ohm: float = Field(ge=0, le=1e6)
    x1_ohm: float = Field(default=0.0, ge=0, le=1e6)
    r0_ohm: float | None = Field(default=None, ge=0, le=1e6)
    x0_ohm: float | None = Field(default=None, ge=0, le=1e6)


class Transformer(Table):
    """Its earthed star is on the grid's side, and its delta feeds a load."""

    mva: float = Field(ge=0.1, le=1e5)
    x1_pu: float = Field(default=0.12, ge=0.01, le=1)
    x0_pu: float = Field(default=0.10, ge=0.01, le=10)
    loading: float = Field(default=0.6, ge=0, le=1)
    """The load's power, as a share of the rating."""


class Tap(Transformer):
    """A transformer on the watched line, with no breaker or recorder."""

    distance_km: float = Field(ge=0)
    section: str | None = None


class Inverter(Transformer):
    """A plant behind its transformers. `loading` is the power that it gives."""

    x1_pu: float = Field(default=0.17, ge=0.01, le=1)
    control: Literal["following", "negative-sequence", "forming"] = "following"
    limit_pu: float = Field(default=1.15, ge=1, le=3)
    k_factor: float = Field(default=2.0, ge=0, le=6)
    lag_deg: float = Field(default=0.0, ge=-30, le=30)
    """How far each sequence's current stays behind its reference."""


class Breaker(Table):
    delay_ms: Delays = Field(default=[0.0])
    """How much later than it should each pole moves."""
    stuck: str = ""
    """The poles that never open."""

    def delay_s(self, pole: int) -> float:
        return self.delay_ms[pole % len(self.delay_ms)] / 1e3


class CurrentTransformer(Table):
    ratio: float = Field(ge=1, le=1e5)
    burden_ohm: float = Field(gt=0, le=1e3)
    saturation_v: float = Field(gt=0, le=1e5)
    remanence: Remanence = Field(default=[0.0])


class FerroresonanceFilter(Table):
    """A resistor across the secondary. An active one has a tuned circuit in series."""

    ohm: float = Field(gt=0, le=1e6)
    henry: float | None = Field(default=None, ge=1e-3, le=1e3)


class CapacitiveTransformer(Table):
    c1_nf: float = Field(gt=0, le=1e6)
    c2_nf: float = Field(gt=0, le=1e6)
    henry: float = Field(gt=0, le=1e4)
    ohm: float = Field(ge=0, le=1e6)
    ratio: float = Field(gt=0, le=1e5)
    burden_ohm: float = Field(gt=0, le=1e6)
    filter: FerroresonanceFilter | None = None


class Sensors(Table):
    """What one terminal's transformers and their wiring do to the signals."""

    current_khz: float | None = Field(default=None, ge=0.1, le=1e5)
    voltage_khz: float | None = Field(default=None, ge=0.1, le=1e5)
    ring_khz: float | None = Field(default=None, ge=1, le=1e5)
    ring_q: float = Field(default=3.0, ge=0.5, le=100)
    high_pass_khz: float | None = Field(default=None, ge=0.1, le=1e4)
    voltage_range_pu: float | None = Field(default=None, ge=0.001, le=100)
    voltages_on: Literal["bus", "line"] = "bus"
    reversed_cts: str = ""
    phase_order: str | None = None
    ct: CurrentTransformer | None = None
    cvt: CapacitiveTransformer | None = None
    """Each takes the place of the one in `[recorder]`."""
    ct_error_percent: Errors = Field(default=[0.0])
    ct_error_deg: Errors = Field(default=[0.0])
    vt_error_percent: Errors = Field(default=[0.0])
    vt_error_deg: Errors = Field(default=[0.0])


def usual_cvt(hertz: float, active: bool, nanofarad: float = 70.0) -> dict[str, Any]:
    """A tuned CVT with a tap at 5 kV, a secondary of 115 V and a burden of 100 VA."""
    omega = 2 * math.pi * hertz
    return {
        "c1_nf": 0.04 * nanofarad,
        "c2_nf": 0.96 * nanofarad,
        "henry": 1e9 / (omega**2 * nanofarad),
        "ohm": 1000.0,
        "ratio": 43.5,
        "burden_ohm": 132.0,
        # The passive filter's heavy resistor is switched in only by an overvoltage.
        "filter": {"ohm": 40.0, "henry": 260 / omega} if active else {"ohm": 400.0},
    }
