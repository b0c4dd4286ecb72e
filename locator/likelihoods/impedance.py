"""The line's impedance: the mismatch of both sides' voltages, and each side's own loop.

Past a series capacitor, and on a dc line, the mismatch is fitted to the samples themselves.
"""

import math
from dataclasses import replace

import numpy as np

from locator import priors
from locator.cells import Cells, Peak
from locator.disturbance import Disturbance
from locator.fronts.lags import SIGMAS
from locator.hypotheses import Likelihood, Parts
from locator.likelihoods import differential, one_ended_impedance, places, two_ended_impedance
from locator.likelihoods.places import Fit
from locator.line import Line
from locator.measured import transients
from locator.measured.meeting import Meeting, Problem, meeting
from locator.measured.profile import reads_primary
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.snapshots import CLEAR, Snapshots
from locator.methods import IMPEDANCE_TWO_ENDED
from locator.placing import estimate_at
from locator.reasons import Reason, reason
from locator.route import Route

# The fit of the samples is never surer than this share of the line. On a dc line it has no clock
# and only a guess at the skin effect, which adds this at any length.
TRANSIENT_SIGMA, DC_SIGMA_KM = 0.005, 1.0
# The loops read the same phasors, so they count against a place by no more than this.
MOST_DISPUTE = 2.5


def likelihood_of(disturbance: Disturbance) -> Likelihood | None:
    line, seen, sections = disturbance.line, disturbance.snapshots, disturbance.sections
    if line.dc:
        return _of_dc(disturbance)
    if not (seen and sections and seen.whole.any()) or disturbance.scrambled or _was_broken(seen):
        return None
    if Route(tuple(s for s in line.route.sections if not s.impedance)).rings(
        line.velocity.km_per_s
    ):
        return Likelihood(notes=[reason("line_and_cable")])
    seen, notes = _in_primary_values(line, seen)
    alone = not disturbance.amid_another  # a loop holds one fault
    one = one_ended_impedance.likelihood_from(disturbance, sections, seen) if alone else None
    if not seen.whole.all():
        return replace(one or Likelihood(), notes=notes)
    two = _of_fits(line, _both_sides(disturbance, sections, seen))
    if not one:
        return two

    def odds(cells: Cells) -> Parts:
        loops, parts = one.parts(cells)[None], dict(two.parts(cells))
        widths_km = np.c_[cells.widths_km]
        before = sum(parts.values()) @ widths_km
        for amiss in (each for each in parts if not each or each.code == "ct_saturated"):
            # Loops that dispute a place show that more is amiss. If they agree they only narrow it.
            own, narrowed = parts[amiss], parts[amiss] * loops
            there = narrowed @ widths_km / (own @ widths_km + 1e-300)
            anywhere = loops @ widths_km / widths_km.sum()
            parts[amiss] = narrowed / np.clip(anywhere, there, there * MOST_DISPUTE + 1e-300)
        # It is for the differential to say whether there is a fault.
        scale = before / (sum(parts.values()) @ widths_km)
        return {amiss: own * scale for amiss, own in parts.items()}

    return replace(
        two,
        odds=odds,
        estimates=lambda fault_type: [*two.estimates(fault_type), *one.estimates(fault_type)],
        fault_ohm=one.fault_ohm,
    )


def _was_broken(seen: Snapshots) -> bool:
    """A conductor that has fallen is no whole line, and its phase carried next to no load."""
    least, middle, _ = np.sort(np.abs(seen.before[seen.has(AMPERES), AMPERES]), axis=1).T
    return bool((least + CLEAR * np.nanmax(seen.sigma_before[:, AMPERES]) < middle / 2).all())


def _in_primary_values(line: Line, seen: Snapshots) -> tuple[Snapshots, list[Reason]]:
    """Leave out a terminal that has others, since it would give an impedance, and a wrong one."""
    kept, notes = np.ones(seen.during.shape), []
    for end in np.flatnonzero(seen.whole):
        before, during = (np.abs(each[end, VOLTS]).max() for each in (seen.before, seen.during))
        if not reads_primary(line, before, volts := max(before, during)):
            read = {"kv": 3**0.5 * volts / 1e3, "nominal_kv": line.nominal_kv}
            notes.append(reason("not_primary", terminal=line.terminals[end], **read))
            kept[end] = np.nan
    return replace(
        seen, before=seen.before * kept, during=seen.during * kept
    ) if notes else seen, notes


def _both_sides(disturbance: Disturbance, sections: Sections, seen: Snapshots) -> list[Fit]:
    line, cycles = disturbance.line, disturbance.cycles
    fits, banked = list[Fit](), list[Fit]()
    shown = differential.amiss(disturbance)
    for state, fit in two_ended_impedance.fits_of(line, sections, seen, shown):
        if "wrong_length" in state.factors:
            # It gives the fault's share of a length that is not known.
            fit = fit._replace(peak=fit.peak._replace(sigma_km=priors.SLIP * sections.length_km))
        (banked if "capacitor" in state.factors else fits).append(fit)
    chance = sum(each.chance for each in banked)
    # A capacitor's varistor is in no phasor's model, and the fit of the samples is slow.
    if chance > priors.AT_TIMES and cycles and cycles.inside and not seen.ended:
        found = _of_samples(line, transients.of_ac(line, sections, cycles), chance)
        amiss = None if line.series_compensated else reason("capacitor")
        banked = [each._replace(amiss=amiss) for each in found] or banked
    return fits + banked


def _of_dc(disturbance: Disturbance) -> Likelihood | None:
    line, measured = disturbance.line, disturbance.measured
    if disturbance.operation or disturbance.still_miswired:
        return None
    # The fit is slow, and holds while the echoes come in.
    fits = line.kept(Meeting, lambda: _of_samples(line, transients.of_dc(line, measured)), measured)
    return _of_fits(line, fits) if fits else None


def _of_samples(line: Line, problem: Problem | None, chance: float = 1.0) -> list[Fit]:
    if not (found := meeting(problem) if problem else None):
        return []
    least_km = math.hypot(TRANSIENT_SIGMA * line.length_km, DC_SIGMA_KM * line.dc)
    return places.about(found.position, math.hypot(found.doubt_km / SIGMAS, least_km), chance)


def _of_fits(line: Line, fits: list[Fit]) -> Likelihood:
    best = max(fits, key=lambda each: each.on_the_line(line))
    fits = [each for each in fits if each.chance > 1e-5 * best.chance]
    place, sigma_km = best.peak.position(line), best.peak.sigma_km
    found = estimate_at(line, IMPEDANCE_TWO_ENDED, place, SIGMAS * sigma_km)
    peaks: list[Peak] = [best.peak]
    return Likelihood(
        lambda c: places.odds_of(c, fits), peaks, IMPEDANCE_TWO_ENDED, lambda _: [found]
    )
