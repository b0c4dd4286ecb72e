"""Fits the echoes of known faults: their speed and wear, and how each terminal reflects them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from locator.echoes import published
from locator.echoes.lattice import SIGNS, Place, scores_at, stretches_of
from locator.echoes.reflections import Sighting, sight
from locator.echoes.views import MATCHED, View, timing_ns
from locator.fitting.calibration import KnownFault
from locator.fitting.regression import solve
from locator.line import Line, Termination
from locator.measured.end import Floats
from locator.velocity import FASTEST_KM_PER_S, MOST_DISPERSION, EchoVelocity

# Standard deviations of the priors: speed and dispersion as shares, then each delay in ns.
PRIORS = np.array([0.02, 0.003, 3_000.0, 3_000.0])
# The fit takes only echoes that stand out by this ratio, and needs this many of them.
LEAST_RATIO = 5.0
LEAST_ECHOES = 3
# The terminations are taken as known when one pair of signs scores this many times the others.
SIGN_LEAD = 1.5
# Until the residuals say better, an echo is timed to this share of its scale.
SCATTER_SHARE = 0.5


@dataclass(frozen=True, slots=True)
class KnownEcho:
    fault: KnownFault
    uniform_km: float
    sighting: Sighting

    def due_ns(self, line: Line, uniform_km: float | None = None) -> float:
        view = replace(self.sighting.view, line=line)
        at_km = self.uniform_km if uniform_km is None else uniform_km
        return replace(self.sighting, view=view).due_ns(at_km)

    def residual_km(self, line: Line) -> float:
        """Measured less known. `line` is uniform."""
        per_km = self.due_ns(line, self.uniform_km + 1) - self.due_ns(line)
        return (self.sighting.echo.delay_ns - self.due_ns(line)) / per_km


def calibrate_echoes(
    line: Line, faults: Sequence[KnownFault], by_largest: bool = False
) -> tuple[Line, list[KnownEcho]]:
    """The tuned line and the echoes that it rests on. With too few, the line as it is."""
    rough = line.velocity.model_copy(
        update={"echo": None, "uncertainty_percent": max(line.velocity.uncertainty_percent, 0.5)}
    )
    uniform = replace(line, velocity=rough, reflection_delays_ns=(0.0, 0.0)).uniform()
    seen = [
        (fault, line.uniform_km(fault.distance_km), View.of(uniform, end, arrival))
        for fault in faults
        if fault.distance_km is not None
        for end, arrival in enumerate(fault.ends)
        if arrival and arrival.traces
    ]
    seen = [item for item in seen if item[2].termination()[1] != MATCHED]
    if not seen or line.route.rings(line.velocity.km_per_s):
        return line, []
    scores = [scores_at(uniform, [view], np.array([km]))[:, :, 0] for _, km, view in seen]
    totals = np.sum([score.max(axis=1) for score in scores], axis=0)
    pair, echoes = int(totals.argmax()), []
    for (fault, km, view), score in zip(seen, scores, strict=True):
        stretch = float(stretches_of(uniform, [view])[score[pair].argmax()])
        found = sight([view], Place(km, 0.0, stretch, SIGNS[pair]))
        finest_ns = min(trace.scale_ns for trace in view.traces)
        echoes += [
            KnownEcho(fault, km, sighting)
            for sighting in (published.by_largest(uniform, view) if by_largest else found)
            if sighting.ratio >= LEAST_RATIO and sighting.trace.scale_ns == finest_ns
        ]
    fitted, echoes = _fit(uniform, echoes)
    if not echoes:
        return line, []
    names: list[Termination] = list(line.terminations)
    for end in (0, 1):
        against = max(t for t, s in zip(totals, SIGNS, strict=True) if s[end] != SIGNS[pair][end])
        if names[end] == "auto" and totals[pair] > SIGN_LEAD * against:
            names[end] = "high" if SIGNS[pair][end] > 0 else "low"
    tuned = replace(
        line,
        velocity=line.velocity.model_copy(update={"echo": fitted.velocity.echo}),
        reflection_delays_ns=fitted.reflection_delays_ns,
        terminations=(names[0], names[1]),
    )
    return tuned, echoes


def _line(line: Line, values: Floats, scatter_ns: float = 0.0) -> Line:
    slower, dispersion, first_ns, second_ns = values.tolist()
    echo = EchoVelocity.model_construct(
        km_per_s=min(line.velocity.km_per_s / max(0.5, 1 + slower), FASTEST_KM_PER_S),
        dispersion=min(max(dispersion, -MOST_DISPERSION), MOST_DISPERSION),
        uncertainty_percent=0.0,
        scatter_ns=scatter_ns,
    )
    velocity = line.velocity.model_copy(update={"echo": echo})
    return replace(line, velocity=velocity, reflection_delays_ns=(first_ns, second_ns))


def _fit(line: Line, echoes: list[KnownEcho]) -> tuple[Line, list[KnownEcho]]:
    """Drops the worst echo until all agree, since a neighbour's may have been taken for one."""
    echoes = list(echoes)

    def due_ns(values: Floats, places_km: Sequence[float | None] = (None,)) -> Floats:
        trial = _line(line, values)
        return np.array([echo.due_ns(trial, km) for echo in echoes for km in places_km])

    while len(echoes) >= LEAST_ECHOES:
        found = [(echo.sighting.trace, echo.sighting.echo) for echo in echoes]
        delays, noises, scales = np.array(
            [(e.delay_ns, timing_ns(t, e), t.scale_ns) for t, e in found]
        ).T
        solution = solve(due_ns, delays, noises, scales, PRIORS, SCATTER_SHARE)
        misses = np.abs(solution.residuals) / scales
        if misses.max() <= 2:
            along = np.linspace(0, line.length_km, 5).tolist()
            unsure_ns = solution.deviations(lambda values: due_ns(values, along))  # noqa: B023
            scatter_ns = math.sqrt((unsure_ns**2).mean() + (solution.excess * scales.mean()) ** 2)
            return _line(line, solution.values, scatter_ns), echoes
        del echoes[int(misses.argmax())]
    return line, []
