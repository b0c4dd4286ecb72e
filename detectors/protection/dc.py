"""The elements of one dc terminal: the rate of change of voltage, and the pole wave.

The pole wave, (Z·Δi − Δv)/2, is the fall of voltage that comes in from the line, before the
terminal doubles it. A fault beyond a reactor L can make it rise no faster than V·Z/L, so a steeper
front is from the line. Lightning is as steep, but its wave dies away and a fault's stays.
Where echoes or a cable keep lightning's wave up, the terminal waits for more charge than it brings.
"""

import math

import numpy as np

from detectors._kernel import F64, I64, lean_kernel
from detectors.protection import frames as bits
from detectors.protection.direction import DIRECTION, wave_direction
from detectors.protection.frames import FRAME_MS
from detectors.protection.modal import gather, in_modes, poles_named, to_modes
from detectors.protection.model import BASE_OHM, LineModel
from detectors.protection.overcurrent_supervision import LIGHTNING_MS
from detectors.protection.poles import FLOWING
from detectors.protection.settings import ProtectionSettings
from detectors.protection.start import LEAST_CURRENT, START, start
from detectors.protection.state import Record, fields, preset

# A frame's parts, of 5 µs each.
PARTS = 20
# The rise is taken over this many parts, or over this many samples if that is longer.
RISE_PARTS, RISE_SAMPLES = 4, 2.5
# The margins over the steepest front from outside, and over the noise's deviation.
OVER_OUTSIDE, OVER_NOISE = 1.2, 4.0
# The further margin for a wave that is less than the whole voltage.
SMALL_WAVE_MARGIN = 2.5
# The wave is watched for this many frames. Two strokes' pulses fill under this share of them.
CONFIRMING, STAYS = 7, 0.42
# Within the first time, lightning must not come back from a joint or an end. Otherwise the charge
# is watched for the second, in frames.
ECHO_S, CHARGING = 1e-3, 100
# The least mean of a fault's wave, in per unit. One over the next is from a fault on both poles.
LEAST_WAVE, BOTH_POLES_WAVE = 0.08, 0.6
# The steady state is the mean of this many frames, and a disturbance ends after the next of calm.
STEADY_FRAMES, QUIET_FRAMES = 500, 200
# A pole's current has gone if its mean over this many frames has.
SMOOTHED = 50
# A pole is in service between these voltages, in per unit. Converters run at down to 70 %.
LOWEST, HIGHEST = 0.6, 1.3

DC = fields(
    "count conductors currents_alone surge span threshold least_wave earth_frames by_charge charge "
    "least_share rise_noise rise steep_age peak mean was_healthy was_loaded tripped",
    modes=(3, 3),
    scales=(2,),
    values=(6,),
    now=(6,),
    steady=(6,),
    change=(6,),
    waves=(PARTS,),
    incoming=(3,),
    currents=(2,),
    squares=(3, 3),
    start=START,
    wave=DIRECTION,
)


def dc_state(
    model: LineModel,
    end: int,
    settings: ProtectionSettings,
    on: frozenset[str],
    rate_hz: float,
    conductors: int,
    has_voltages: bool,
) -> np.ndarray:
    state = np.zeros(1, DC)
    s, rocov, part_ms = state[0], settings.rocov, FRAME_MS / PARTS
    span = min(PARTS - 1, max(RISE_PARTS, math.ceil(RISE_SAMPLES * 1e3 / rate_hz / part_ms)))
    ohm = max(stretch.surge_ohm for stretch in model.stretches)
    threshold = math.inf
    if rocov.kv_per_ms:
        threshold = 1e3 * rocov.kv_per_ms * span * part_ms / model.peak_v / 2
    elif rocov.reactor_mh:
        threshold = OVER_OUTSIDE * -math.expm1(-span * part_ms * ohm / rocov.reactor_mh)
    wave_kv = settings.pole_wave.pickup_kv
    preset(
        s,
        conductors=conductors,
        currents_alone=not has_voltages,
        modes=to_modes(conductors),
        scales=[1 / model.peak_v, 1 / model.base_a],
        surge=model.at(end).surge_ohm / BASE_OHM,
        span=span,
        by_charge=2 * model.at(end).transit_s < ECHO_S or model.has_cables,
        least_share=bool(rocov.kv_per_ms),
        threshold=threshold if "rocov" in on else math.inf,
        least_wave=1e3 * wave_kv / model.peak_v if wave_kv else LEAST_WAVE,
        earth_frames=model.earth_frames,
    )
    s["start"]["quiet_frames"] = QUIET_FRAMES
    s["wave"]["frames"] = (2 * CONFIRMING + 2e4 / rate_hz) * ("pole_wave" in on)
    return state


@lean_kernel
def run_dc(state: np.ndarray, rows: I64, means: F64, lags: I64, given: int, out: np.ndarray) -> int:
    """Run a dc terminal's own elements, as `run_ac` does on an ac line."""
    s = state[0]
    for n in range(len(means)):
        frame, rise, highest = out[n], 0.0, -np.inf
        for channel in range(6):
            frame.values[channel] = 0.0
        for part in range(PARTS):
            for channel in range(len(rows)):
                if np.isnan(means[n, part, channel]):
                    return n
                s.values[rows[channel]] = means[n, part, channel]
                frame.values[rows[channel]] += means[n, part, channel] / PARTS
            in_modes(s.modes, s.values, s.scales, s.now)
            wave = (s.surge * s.now[3] - s.now[0]) / 2
            step = wave - s.waves[(part - int(s.span)) % PARTS] if s.count > 1 else 0.0
            s.waves[part], rise, highest = wave, max(rise, step), max(highest, wave)
            if not s.start.age and part == 0:
                s.rise_noise += (step**2 - s.rise_noise) / min(s.count + 1, STEADY_FRAMES)
        in_modes(s.modes, frame.values, s.scales, s.now)
        frame.word = _decide(s, rise, highest) | given
        frame.lag_ns = lags[n]
    return len(means)


@lean_kernel
def _decide(s: Record, rise: float, highest: float) -> int:
    s.count += 1
    for column in range(6):
        s.steady[column] += (s.now[column] - s.steady[column]) / min(s.count, STEADY_FRAMES)
        s.change[column] = s.now[column] - s.steady[column]
    word = start(s.start, s.change) | wave_direction(s.wave, s.start, s.change)
    # The poles of a bipole that are exchanged give a negative voltage.
    voltage = s.steady[0] if s.conductors == 2 else abs(s.steady[0])
    healthy = s.currents_alone > 0 or (LOWEST < voltage < HIGHEST and abs(s.steady[2]) < 1 - LOWEST)
    for pole in range(2):
        s.currents[pole] += (s.now[5] + (1 - 2 * pole) * s.now[3] - s.currents[pole]) / SMOOTHED
        word |= (
            int(abs(s.currents[pole]) < FLOWING and s.count > SMOOTHED) << bits.NO_CURRENT + pole
        )
    if not s.start.age:
        s.was_healthy = healthy
        s.steep_age = s.rise = s.peak = s.mean = s.charge = s.tripped = 0
    word |= bits.HEALTHY * int(healthy)
    if not s.was_healthy:
        return word | bits.VOLTAGE_LOST * int(abs(s.steady[3]) > FLOWING)
    # Only a disturbance's first front is known to be no sum of reflections.
    # With no load the line may be switched off, and closing onto it is as steep as a fault.
    if not s.start.age:
        s.was_loaded = abs(s.steady[3]) > FLOWING
    elif s.start.age <= 2 and s.was_loaded:
        s.rise = max(s.rise, rise - OVER_NOISE * math.sqrt(s.rise_noise))
    if s.steep_age or s.rise > _threshold(s, s.least_wave):
        s.steep_age += 1
        _confirm(s, highest, word & bits.WAVE_FORWARD > 0)
    return word | bits.STEEP * int(s.steep_age > 0) | int(s.tripped) << bits.ROCOV


@lean_kernel
def _threshold(s: Record, wave: float) -> float:
    """A smaller wave from outside rises more slowly in proportion. A set threshold is fixed."""
    return float(s.threshold * min(1.0, max(s.least_share, SMALL_WAVE_MARGIN * wave)))


@lean_kernel
def _confirm(s: Record, highest: float, forward: bool) -> None:
    if s.tripped or s.steep_age > (CHARGING if s.by_charge else CONFIRMING + s.earth_frames):
        return
    for mode in range(3):
        s.incoming[mode] = (s.surge * s.change[3 + mode] - s.change[mode]) / 2
    keep = 0.7 if s.steep_age > 1 else 0.0
    if s.by_charge:
        gather(s.squares, keep, s.change[3:])
    else:
        gather(s.squares, keep, s.incoming)
    s.charge += FRAME_MS * s.change[3]
    if s.steep_age <= CONFIRMING:
        s.peak = max(s.peak, highest - (s.surge * s.steady[3] - s.steady[0]) / 2)
        s.mean += s.incoming[0] / CONFIRMING
    stays = s.charge > LIGHTNING_MS if s.by_charge else s.mean > STAYS * s.peak
    # A divider that fails shows a falling voltage too, but draws no current through the reactor.
    drawn = forward and s.change[3] > LEAST_CURRENT and s.mean > s.least_wave
    if s.steep_age >= CONFIRMING and stays and drawn and s.rise > _threshold(s, s.peak):
        told = s.steep_age >= s.earth_frames or s.peak > BOTH_POLES_WAVE
        s.tripped = poles_named(s.squares, told)
