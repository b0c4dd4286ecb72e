"""Times the earth mode's front, which follows the aerial one and is worn into a slope.

The station and its transformers shape both modes alike, so the earth mode is divided by the aerial
mode, as spectra. What is left is the line's own answer to a step: a small share at once, which
leaks across where the conductors or their transformers are unlike, and then the earth mode's front.
A recorder with one conductor's channel has the sum of both modes, which is read as it stands.
"""

import math

import numpy as np

from detectors._kernel import F64
from detectors.arrival import EarthFront, Quantity

# Below this rate a sample outlasts the delay on most of a line.
LOWEST_RATE_HZ = 100e3
# The answer is smoothed over this time, which takes out most of a station's ringing.
SCALE_S = 3e-6
# The steady state is read over this time, which ends five scales before the front.
STEADY_S = 80e-6
# Frequencies at which the aerial mode has less than this share of its highest power are left out.
LEAST_POWER = 1e-4
# The stretch is damped by this many nepers, so that its cut end does not show in the spectra.
DAMPING = 4.0
# A front is fitted up to this many times its delay, on this many points.
SPAN, POINTS = 2.2, 40
# Rise times over the delay: of a line with constant parameters, and then as the soil gives them.
RISES = (0.05, 0.4, 0.6, 0.9, 1.3)
# A fault from one conductor to earth gives a size of 0.4 to 2 on simulated lines.
LEAST_SIZE, MOST_SIZE = 0.25, 2.5
# The stretch is a round trip long. This share of it is 2 µs for each kilometre of the line, which
# is about the earth mode's delay at the power frequency, where it is slowest.
LATEST = 0.28
# A front within this many scales may be a leak, or the fast mode between two parallel circuits.
SOONEST = 1.3
# On simulated lines, a front that stands this far above the misfit is the earth mode's.
LEAST_RATIO = 8.0
# Each share of the aerial wave that must be put down to a leak counts as this much misfit.
LEAK_COST = 0.1


def lead_at(rate_hz: float) -> int:
    """The samples needed ahead of the first front."""
    return math.ceil(STEADY_S * rate_hz + 5 * max(1.0, SCALE_S * rate_hz)) + 2 * _stride(rate_hz)


def _stride(rate_hz: float) -> int:
    return max(1, int(SCALE_S * rate_hz / 3))


def earth_front(
    quantity: Quantity, aerial: F64, earth: F64 | None, first: float, rate_hz: float
) -> EarthFront | None:
    """`aerial` has a row for each mode, with its front at `first`. One conductor has no `earth`."""
    if rate_hz < LOWEST_RATE_HZ or first < lead_at(rate_hz):
        return None
    stride = _stride(rate_hz)
    scale, first = max(1.0, SCALE_S * rate_hz) / stride, (first + 0.5) / stride - 0.5
    rows = aerial if earth is None else np.vstack([aerial, earth])
    means = rows[:, : rows.shape[1] // stride * stride].reshape(len(rows), -1, stride).mean(axis=2)
    start = int(first - 5 * scale)
    if means.shape[1] < first + 20 * scale:
        return None
    slopes = np.diff(means[:, start:]) - np.polyfit(np.arange(start), means[:, :start].T, 1)[:1].T
    if earth is None:
        found = _in_one_channel(slopes[0], first - start - 1, scale)
    else:
        found = _behind_aerial(slopes[:-1], slopes[-1], scale)
    if found is None:
        return None
    delay, rise, size, noise = found
    step_ns = stride * 1e9 / rate_hz
    scale_ns, delay_ns, rise_ns = (round(n * step_ns, 1) for n in (scale, delay, rise))
    return EarthFront(quantity, scale_ns, delay_ns, rise_ns, size, noise)


def _behind_aerial(
    aerial: F64, earth: F64, scale: float
) -> tuple[float, float, float, float] | None:
    lead, count = math.ceil(5 * scale), earth.size
    swing = np.cumsum(aerial[:, : 3 * lead], axis=1)
    driven = np.linalg.eigh(swing @ swing.T)[1][:, -1] @ aerial
    damping = np.exp(-DAMPING * np.arange(count) / count)
    length = 1 << (count + count // 4).bit_length()
    wave, answer = np.fft.rfft(np.array([driven, earth]) * damping, length)
    power = np.abs(wave) ** 2
    if not power.max() > 0:
        return None
    ratio = answer * wave.conj() / (power + LEAST_POWER * power.max())
    ratio *= np.exp(-0.5 * (2 * np.pi * scale * np.fft.rfftfreq(length)) ** 2)
    pulse = np.roll(np.fft.irfft(ratio, length), lead)[:count] * damping[lead] / damping
    delays, rises, leaks, sizes, misfits = _fits(np.cumsum(pulse), lead - 0.5, scale)
    misfits += LEAK_COST * np.abs(leaks)
    found = _best(delays, rises, np.abs(sizes), misfits)
    return found if found and found[0] >= SOONEST * scale else None


def _in_one_channel(
    slope: F64, first: float, scale: float
) -> tuple[float, float, float, float] | None:
    """Only a second, slower step of the same sign counts, as the faulted conductor has it.

    One of the other sign is also what a recorder's high-pass filter makes of the first.
    """
    half = math.ceil(4 * scale)
    bell = np.exp(-0.5 * (np.arange(-half, half + 1) / scale) ** 2)
    steps = np.cumsum(np.convolve(slope, bell / bell.sum(), "same"))
    delays, rises, firsts, sizes, misfits = _fits(steps, first, scale)
    firsts[firsts == 0] = np.inf
    sizes, misfits = sizes / firsts, misfits / np.abs(firsts)
    found = _best(delays, rises, sizes, misfits)
    if found is None:
        return None
    # A sharp step is an echo, and one that starts with the first is the bus capacitance charging.
    delay, rise = found[:2]
    return found if RISES[0] * delay < rise < delay and delay > 10 * scale else None


def _best(
    delays: F64, rises: F64, sizes: F64, misfits: F64
) -> tuple[float, float, float, float] | None:
    # No fit is better than the few per cent by which a real front differs from the model.
    misfits = np.hypot(misfits, 0.01)
    ratios = np.where(sizes >= LEAST_SIZE, sizes / misfits, 0)
    n = int(ratios.argmax())
    if not ratios[n] >= LEAST_RATIO or sizes[n] > MOST_SIZE or delays[n] == delays.max():
        return None
    return float(delays[n]), float(rises[n]), float(sizes[n]), float(misfits[n])


def _fits(steps: F64, first: float, scale: float) -> tuple[F64, F64, F64, F64, F64]:
    """Fits a step at `first` and a later, slower one, for each delay and rise time.

    Returns the delays, the rise times, the heights of the two steps and the rms misfits.
    """
    longest = LATEST * (steps.size - first - 6 * scale)
    delays = np.geomspace(scale / 2, longest, math.ceil(20 * math.log(2 * longest / scale)))
    edges = np.linspace(-3 * scale, SPAN * delays + 5 * scale, POINTS + 1, axis=1)
    times, widths = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
    areas = np.interp(first + edges, np.arange(steps.size) + 0.5, np.cumsum(steps))
    seen = np.diff(areas) / widths
    blur = np.hypot(2.56 * scale, 0.8 * widths)  # the rise that smoothing and averaging give
    rises = np.multiply.outer(RISES, delays)
    early = _step(times, blur)
    late = _step(times - delays[:, None], np.hypot(rises[..., None], blur))
    # A little weight against the first step decides where the two cannot be told apart.
    ee, el, ll = (early**2).sum(-1) + 0.02, (early * late).sum(-1), (late**2).sum(-1)
    es, ls = (early * seen).sum(-1), (late * seen).sum(-1)
    firsts, seconds = np.array([es * ll - ls * el, ls * ee - es * el]) / (ee * ll - el**2)
    misfits = seen - firsts[..., None] * early - seconds[..., None] * late
    rms = np.sqrt((misfits**2).mean(-1))
    return np.tile(delays, len(RISES)), rises.ravel(), firsts.ravel(), seconds.ravel(), rms.ravel()


def _step(times: F64, rise: F64) -> F64:
    """It goes from 10 % to 90 % in the rise time."""
    return np.asarray(0.5 + 0.5 * np.tanh(2.2 * times / rise))
