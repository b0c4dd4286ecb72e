"""How a fault ended. One on the line burns until every terminal of the line has opened.

It takes one terminal's currents to see that, and neither a clock nor their polarity. Voltages alone
show it if they are measured on the line's side of the breakers.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.balance import NOISE_RATIO, WANDER
from locator.measured.cycles import Cycles
from locator.measured.poles import SUBSIDENCE
from locator.measured.profile import UP
from locator.measured.signals import AMPERES, SPREAD, VOLTS, WINDOW, known

# The fault has ended once the change is below this share of what it was.
ENDED = 0.4
# A closed pole still carries this share of its load after the network has lost another circuit.
LOAD_KEPT = 0.5
# No breaker clears a fault sooner, so one that is briefer went out by itself.
LEAST_LASTING = 3 * CYCLE // 2
# A dead phase keeps less than this share of its voltage, which its neighbours induce in it.
DEAD = 0.5
# Backup protection, which trips for the faults of other lines, waits for longer than this.
MOST_TRIP = 9 * CYCLE
# A phase that is open and still faulted keeps less than these shares: of its voltage before the
# fault, and of what the fault had left it.
OF_BEFORE, OF_FAULTED = 0.08, 0.25
# From the first pole that opens, it takes up to this long for a phasor to show a dead phase.
DYING = 2 * CYCLE

Ending = Literal["tripped", "cleared_elsewhere"]


def ending_of(
    cycles: Cycles, sources_ohm: Mapping[int, float], line_side: Collection[int]
) -> Ending | None:
    """Tell how the fault ended, unless the samples end too soon or a pole was open before.

    The terminals in `line_side` take their voltages on the line's side of the breaker.
    """
    ends = cycles.course.has(AMPERES)
    if cycles.was_open.any():
        return None
    if not ends:
        if _went_dead(cycles):
            return "tripped"
        live = any(_stayed_live(cycles, end) for end in line_side)
        return "cleared_elsewhere" if live else None
    if cycles.is_open[..., cycles.span].any():
        forward = [end for end, ohm in sources_ohm.items() if ohm > 0]
        return "tripped" if was_tripped(cycles, sorted({*forward, *line_side})) else None
    return "cleared_elsewhere" if any(_rode_through(cycles, end) for end in ends) else None


def cleared_ms(cycles: Cycles, end: int, phases: Sequence[int]) -> float | None:
    """From the onset until a terminal's poles of these phases carried no more current."""
    is_open = np.asarray(cycles.is_open[end, phases, cycles.grown + SPREAD : cycles.stop].all(0))
    if end not in cycles.course.has(AMPERES) or not is_open.any() or is_open[0]:
        return None
    samples = cycles.grown + SPREAD + int(is_open.argmax()) - cycles.start
    return round(samples * cycles.course.period_ns / 1e6, 1)


def _went_dead(cycles: Cycles) -> bool:
    """Whether the faulted phase stood through the fault, and then lost its voltage everywhere.

    A bus keeps its voltage when a line is tripped, and a line keeps its own when a bus is cleared.
    With voltages alone a trip begins the next stage, and a later one may be for another fault.
    """
    course, settled = cycles.course, cycles.grown + WINDOW + SPREAD
    ends, stop = course.has(VOLTS), min(cycles.stop + DYING, cycles.grown + MOST_TRIP)
    if not ends or settled >= cycles.stop:
        return False
    phase = known(np.abs(course.change[ends, VOLTS, settled])).sum(axis=0).argmax()
    volts = np.abs(course.phasors[ends, phase, settled:stop])
    down = volts < OF_BEFORE * np.abs(course.steady[ends, phase, :1])
    fell = down & (volts < OF_FAULTED * volts[:, :1])
    return bool(((down | np.isnan(volts)).all(axis=0) & fell.any(axis=0)).any())


def _stayed_live(cycles: Cycles, end: int) -> bool:
    """Whether the voltage came back from its sag, sooner than any breaker recloses."""
    course, span = cycles.course, slice(cycles.start, min(cycles.stop, cycles.grown + MOST_TRIP))
    sizes = np.linalg.norm(course.change[end, VOLTS, span], axis=0)
    seen = np.flatnonzero(np.isfinite(sizes))
    before, noise = np.abs(course.steady[end, VOLTS, 0]), course.noise[end, VOLTS]
    if seen.size < 2 * WINDOW or before.min() < UP * before.max():
        return False
    peak = sizes[seen].max()
    return bool(
        peak > max(NOISE_RATIO * noise.max(), WANDER * before.max())
        and np.count_nonzero(sizes[seen] > peak / 2) >= LEAST_LASTING
        and sizes[seen[-CYCLE // 4 :]].max() < min(ENDED * peak, (1 - UP) * before.min())
    )


def _rode_through(cycles: Cycles, end: int) -> bool:
    """Whether the fault's current ended, and the load went on flowing in every pole."""
    course = cycles.course
    sizes = np.linalg.norm(course.change[end, AMPERES, cycles.span], axis=0)
    seen = np.flatnonzero(np.isfinite(sizes))
    load, noise = np.abs(course.steady[end, AMPERES, 0]), course.noise[end, AMPERES]
    if seen.size < 2 * WINDOW or (load < NOISE_RATIO * noise).any():
        return False
    last, peak = seen[-CYCLE // 4 :], sizes[seen].max()
    after = np.abs(course.phasors[end, AMPERES, cycles.span][:, last])
    return bool(
        np.count_nonzero(sizes[seen] > peak / 2) >= LEAST_LASTING
        and sizes[last].max() < ENDED * peak
        and (after > LOAD_KEPT * load[:, None]).all()
    )


def was_tripped(cycles: Cycles, telling: list[int]) -> bool:
    """Whether a phase opened at every terminal, or opened and went dead at a `telling` one.

    A bus fault opens one terminal too, but leaves the line live from the others. So a terminal
    tells only if it looks towards the fault, or measures the line's own voltage.
    """
    course, span = cycles.course, slice(cycles.grown, min(cycles.stop, cycles.grown + MOST_TRIP))
    is_open = cycles.is_open[..., span]
    # After a heavy fault, a small load is lost in what the transformers go on giving.
    peaks = known(np.abs(course.samples[:, AMPERES])).max(axis=-1)
    loaded = (np.abs(course.steady[:, AMPERES, 0]) > SUBSIDENCE * peaks).any(axis=0)
    if (is_open[..., -SPREAD:].all(axis=(0, 2)) & loaded).any():
        return True
    volts, before = course.phasors[telling, VOLTS, span], course.steady[telling, VOLTS, :1]
    dead = is_open[telling] & (np.abs(volts) < DEAD * np.abs(before))
    # A terminal sends nothing while its currents stay as they are.
    dead = dead[..., np.isfinite(volts).any(axis=(0, 1))][..., -CYCLE // 2 :]
    return bool(dead.size and dead.all(axis=-1).any())
