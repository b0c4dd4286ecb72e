"""Which of the elements' phases reach the trip, given what supervises them.

Each function gives the elements' phases by name, in the lowest three bits.
"""

from detectors.protection import frames as bits

# What a terminal's own elements take from the comparison of the terminals.
SUPERVISING = bits.PASSING | bits.UNLIKE | -1 << bits.POLARITY_SHOWN


def own_trips(
    end: int, word: int, changed: int, unit_word: int, agreed: bool | None, polarity_checked: bool
) -> dict[str, int]:
    """Those of an ac terminal that have changed. `agreed` is the through-load's verdict, if any."""
    inside = not unit_word & bits.PASSING
    # Until the load has shown the CTs' polarity, only a strong source behind does.
    trusted = agreed or (agreed is None and (polarity_checked or word & bits.STRONG_SOURCE))
    shown = polarity_checked or agreed or unit_word >> bits.POLARITY_SHOWN + end & 1
    allowed = {
        "distance": (bits.DISTANCE, trusted and inside),
        "closing": (bits.CLOSING, True),
        "zone1": (bits.ZONE1, (shown or word & bits.STRONG_BEHIND) and inside),
        "zone2": (bits.ZONE2, True),
        "earth_fault": (bits.EARTH_FAULT, inside),
        "backup_overcurrent": (bits.OVERCURRENT, True),
    }
    strengthened = changed & word & (bits.STRONG_SOURCE | bits.STRONG_BEHIND)
    return {
        element: word >> place if may else 0
        for element, (place, may) in allowed.items()
        if changed >> place & 0b111 or (may and strengthened)
    }


def unit_trips(end: int, unit_word: int) -> dict[str, int]:
    is_weak = unit_word >> bits.WEAK_ENDS + end & 1
    return {
        "differential": unit_word >> bits.DIFFERENTIAL,
        "permissive": unit_word >> bits.PERMISSIVE,
        "wave_differential": unit_word >> bits.WAVE_DIFFERENTIAL,
        "current_differential": unit_word >> bits.CURRENT_DIFFERENTIAL,
        "pilot": 0 if is_weak else unit_word >> bits.PILOT,
        "weak_infeed": unit_word >> bits.PILOT if is_weak else 0,
    }
