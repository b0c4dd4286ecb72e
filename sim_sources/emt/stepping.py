"""The compiled loops of the simulator."""

import math

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt.cache import inlined, kernel
from sim_sources.emt.converter import next_current
from sim_sources.emt.line_types import Complexes, Floats

# A varistor carries this much at its protective level, and its current goes as this power of v.
VARISTOR_A, VARISTOR_POWER = 10_000.0, 30.0
# The IEEE PSRC's CT: 10 A rms at the saturation flux has this peak, and goes as this power of it.
CORE_A, CORE_POWER = 10.0 / 0.346, 22.0
# Hysteresis holds a core's flux up to this share of saturation with no current.
HELD_FLUX = 0.8
# Below this current an arc is a resistor, and above it a constant voltage.
ARC_KNEE_A = 50.0
# Noise is drawn for this many samples at a time, which stay in the cache.
NOISE_RUN = 512


@kernel
def step_network(
    matrix: Floats,
    forcing: Floats,
    levels_v: Floats,
    arcs_v: Floats,
    controls: NDArray[np.void],
    quarters: Complexes,
    decay: Floats,
    surge: Floats,
    travel: Floats,
    partners: NDArray[np.int64],
    delays: Floats,
    known: Floats,
    sent: Floats,
    states: Floats,
    past: Floats,
    parting_a: Floats,
    first: int,
    out: NDArray[np.float32],
) -> tuple[int, int]:
    """Take a step for each column of `forcing`, and fill `out` from column `first` on.

    A port is one mode at one end of a span. A row of `surge` or `travel` is a port's direct gain,
    then a gain for each pole. `known`, `sent`, `states` and `past` are the network's state.

    `matrix` takes the lumped elements' histories, the ports' histories, the forcing, the
    converters' currents, the nonlinear currents and the arcs' voltages. It gives the next lumped
    histories, the ports' voltages, the meters, the parting poles' currents, the converters'
    voltages, the nonlinear voltages and the arcs' currents. The nonlinear ones are of varistors
    with `levels_v`, or at a level of 0 of a leak, whose conductance is the last row of `forcing`.

    Returns the next step, and the parting pole whose current has just passed zero, or -1.
    """
    ports, meters, depth = partners.size, out.shape[0], sent.shape[1]
    implicit = levels_v.size + arcs_v.size
    lumped = known.size - ports - forcing.shape[0] - 2 * controls.size - implicit
    arriving, found = np.zeros(ports), np.zeros(matrix.shape[0])
    # The loops index whole arrays, since a view of a row costs more than the sums on it.
    for n in range(first, first + forcing.shape[1]):
        for port in range(ports):
            whole = int(delays[port])
            wave = 0.0
            if n >= whole:
                part, far = delays[port] - whole, partners[port]
                wave = sent[far, (n - whole) & (depth - 1)] * (1 - part)
                wave += sent[far, (n - whole - 1) & (depth - 1)] * part
            arriving[port] = travel[port, 0] * wave + past[1, port]
            past[1, port] = _advance(states, 1, port, decay, travel, wave)
            known[lumped + port] = past[0, port] - arriving[port]
        for k in range(forcing.shape[0]):
            known[lumped + ports + k] = forcing[k, n - first]
        # A varistor lies across a large capacitor, so the others' currents of a step ago will do.
        for k in range(-implicit, -arcs_v.size):
            known[k] = 0.0
            open_v, level_v = _dot(matrix, found.size + k, known), levels_v[k + implicit]
            if level_v:
                drop = -matrix[k, k] * VARISTOR_A / level_v
                known[k] = VARISTOR_A * _power_law(open_v / level_v, drop, VARISTOR_POWER)
            else:
                siemens = forcing[-1, n - first]
                known[k] = siemens * open_v / (1 - siemens * matrix[k, k])
        if arcs_v.size:
            _settle_arcs(matrix, arcs_v, known)
        _multiply(matrix, found.size - implicit, known, found)
        for k in range(controls.size):
            at, slot = 2 * (k - controls.size) - implicit, n % quarters.shape[1]
            vector = complex(found[at], found[at + 1])
            current = next_current(controls[k], vector, quarters[k, slot])
            known[at], known[at + 1], quarters[k, slot] = current.real, current.imag, vector
        for k in range(lumped):
            known[k] = found[k]
        for port in range(ports):
            volts = found[lumped + port]
            drawn = surge[port, 0] * volts + past[0, port]
            sent[port, n & (depth - 1)] = 2 * drawn - arriving[port]
            past[0, port] = _advance(states, 0, port, decay, surge, volts)
        for k in range(meters):
            out[k, n] = found[lumped + ports + k]
        for k in range(parting_a.size):
            amperes = found[lumped + ports + meters + k]
            if amperes * parting_a[k] < 0:
                return n + 1, k
            parting_a[k] = amperes
    return first + forcing.shape[1], -1


@kernel
def _settle_arcs(matrix: Floats, arcs_v: Floats, known: Floats) -> None:
    """Each arc's voltage opposes its current. They are coupled, so Gauss and Seidel take turns."""
    for _ in range(50):
        moved_v = 0.0
        for k in range(-arcs_v.size, 0):
            before_v, known[k] = known[k], 0.0
            solid_a, ohm = _dot(matrix, len(matrix) + k, known), arcs_v[k] / ARC_KNEE_A
            known[k] = min(max(ohm * solid_a / (1 - ohm * matrix[k, k]), -arcs_v[k]), arcs_v[k])
            moved_v = max(moved_v, abs(known[k] - before_v))
        if moved_v < 0.01:
            break


@inlined
def _dot(matrix: Floats, row: int, values: Floats) -> float:
    total = 0.0
    for n in range(values.size):
        total += matrix[row, n] * values[n]
    return total


@inlined
def _multiply(matrix: Floats, rows: int, values: Floats, out: Floats) -> None:
    """The first rows of the product. Four at a time share each value that is loaded."""
    for row in range(0, rows - 3, 4):
        one = two = three = four = 0.0
        for n in range(values.size):
            one += matrix[row, n] * values[n]
            two += matrix[row + 1, n] * values[n]
            three += matrix[row + 2, n] * values[n]
            four += matrix[row + 3, n] * values[n]
        out[row], out[row + 1], out[row + 2], out[row + 3] = one, two, three, four
    for row in range(rows - rows % 4, rows):
        out[row] = _dot(matrix, row, values)


@kernel
def _power_law(drive: float, drop: float, power: float) -> float:
    """The i = ±|x|^power for which x + drop·i = drive. Newton's method converges from above."""
    x = abs(drive)
    if x < 0.3:
        return 0.0
    x = min(x, (x / drop) ** (1 / power))
    for _ in range(50):
        slope = drop * x ** (power - 1)
        change = (x + slope * x - abs(drive)) / (1 + power * slope)
        x -= change
        if change < 1e-10:
            break
    return float(np.sign(drive) * x**power)


@kernel
def saturate(
    change: NDArray[np.float32],
    ratio: float,
    gain: float,
    remanence: float,
    load: complex,
    step_rad: float,
) -> float:
    """Take from a change of primary current what a CT's core takes, and return the most of that.

    Flux is a share of saturation, and a secondary ampere adds `gain` in a step. With no change it
    would be remanence + Re(load·e^(j·n·step_rad)), and up to that hysteresis needs no current.
    """
    held = min(abs(remanence) + abs(load), HELD_FLUX)
    held_a = CORE_A * held**CORE_POWER
    tick, added, most_a = complex(math.cos(step_rad), math.sin(step_rad)), 0.0, 0.0
    for n in range(change.size):
        added += gain * change[n] / ratio
        flux, load = remanence + load.real + added, load * tick
        if abs(flux) > held:
            core_a = CORE_A * _power_law(abs(flux) + gain * held_a, gain * CORE_A, CORE_POWER)
            core_a = math.copysign(max(0.0, core_a - held_a), flux)
            added -= gain * core_a
            change[n] -= ratio * core_a
            most_a = max(most_a, abs(core_a))
    return ratio * most_a


@inlined
def _advance(
    states: Floats, side: int, port: int, decay: Floats, gains: Floats, value: float
) -> float:
    total = 0.0
    for k in range(decay.size):
        state = decay[k] * states[side, port, k] + gains[port, k + 1] * value
        states[side, port, k] = state
        total += state
    return total


@kernel
def filter_and_sample(
    fine: NDArray[np.float32],
    biquad: Floats,
    first: float,
    stride: float,
    out: NDArray[np.float32],
) -> None:
    """Put each row through b₀ b₁ b₂ a₁ a₂, and read it at first + n·stride, between its points."""
    b0, b1, b2, a1, a2 = biquad
    filtered = np.zeros(fine.shape[1] + 1)
    for row in range(fine.shape[0]):
        one = two = 0.0
        for n in range(fine.shape[1]):
            x = fine[row, n]
            y = b0 * x + one
            one, two = b1 * x - a1 * y + two, b2 * x - a2 * y
            filtered[n + 1] = y
        for n in range(out.shape[1]):
            at = min(max(first + n * stride + 1, 0.0), filtered.size - 1.000001)
            whole = int(at)
            out[row, n] = filtered[whole] + (at - whole) * (filtered[whole + 1] - filtered[whole])


@kernel
def digitise(
    values: NDArray[np.float32],
    noise: NDArray[np.float32],
    steps: NDArray[np.float32],
    most_counts: int,
    bell: NDArray[np.float32],
    seed: np.uint64,
    out: NDArray[np.int16 | np.float32],
) -> None:
    """Add white Gaussian noise, round to counts, and clip.

    Each draw is the sum of four of the 4096 values of `bell`, chosen by a SplitMix64 hash. Its
    tails reach 7σ, and it costs a live source a fraction of what NumPy's generator does.
    """
    mask, limit = np.uint64(4095), np.float32(most_counts)
    count = values.shape[1]
    hashes, draws = np.empty(NOISE_RUN, np.uint64), np.empty(NOISE_RUN, np.float32)
    for row in range(values.shape[0]):
        gain, spread = np.float32(1) / steps[row], noise[row]
        for start in range(0, count, NOISE_RUN):
            source, target = values[row, start : start + NOISE_RUN], out[row, start:]
            # The look-ups have a loop of their own, so that the other two run on vectors.
            for n in range(source.size):
                z = seed + np.uint64(row * count + start + n) * np.uint64(0x9E3779B97F4A7C15)
                z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                hashes[n] = z ^ (z >> np.uint64(31))
            for n in range(source.size):
                z = hashes[n]
                draw = bell[z & mask] + bell[(z >> np.uint64(16)) & mask]
                draw += bell[(z >> np.uint64(32)) & mask] + bell[(z >> np.uint64(48)) & mask]
                draws[n] = draw
            for n in range(source.size):
                counts = np.rint((source[n] + spread * draws[n]) * gain)
                target[n] = np.int32(min(max(counts, -limit), limit))


@kernel
def steady_waves(
    phasors: NDArray[np.complexfloating],
    omegas: Floats,
    time_s: float,
    excess: float,
    basis: NDArray[np.float32],
) -> NDArray[np.float32]:
    """A row of samples for each row of phasors, from `time_s` on.

    `basis` has each frequency's cosine, and then each one's −sine. It may go on with the slopes of
    both, for a frequency that is too high by the share `excess`.
    """
    out = np.zeros((len(phasors), basis.shape[1]), np.float32)
    for row in range(len(out)):
        for k in range(len(basis)):
            part, own = divmod(k, omegas.size)
            turned = phasors[row, own] * np.exp(1j * omegas[own] * time_s)
            weight = (turned.imag if part % 2 else turned.real) * (excess if part > 1 else 1.0)
            target, wave, share = out[row], basis[k], np.float32(weight)
            for n in range(wave.size):
                target[n] += share * wave[n]
    return out
