"""What the polarities say of where a wave came from. Currents count as positive into the line."""

from detectors import Arrival
from locator.fronts.lags import Lag, driven

# Below this a front's polarity may be that of a precursor or of noise.
CLEAR_DB = 20.0


def came_from_behind(arrival: Arrival) -> bool | None:
    """A wave from the bus moves voltage and current alike. None if the fronts do not agree."""
    fronts = [front for front in driven(arrival) if front.snr_db >= CLEAR_DB]
    votes = {
        voltage.main_size * current.main_size > 0
        for voltage in fronts
        for current in fronts
        if (voltage.quantity, current.quantity) == ("voltage", "current")
        and voltage.mode == current.mode
    }
    return votes.pop() if len(votes) == 1 else None


def passed_through(lags: list[Lag], earlier: Arrival) -> bool | None:
    """Whether the wave entered at the earlier end and left at the other. None without currents."""
    currents = [lag for lag in lags if lag.quantity == "current" and lag.mode not in ("", "park")]
    if not currents:
        return came_from_behind(earlier)
    return sum(lag.first.main_size * lag.second.main_size for lag in currents) < 0
