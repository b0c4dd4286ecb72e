"""The elements by name, with their ANSI numbers."""

# Each is a number and what the element is, in a few words. The names are those of the settings.
AC_ELEMENTS = {
    "direction": ("32", "incremental direction"),
    "wave_direction": ("32TW", "wave direction"),
    "distance": ("21", "incremental distance"),
    "differential": ("87L", "differential on the line's model"),
    "permissive": ("85", "permissive scheme on the incremental direction"),
    "closing": ("50SOTF", "closing onto a fault"),
    "wave_differential": ("87TW", "wave differential, from currents alone"),
    "current_differential": ("87L", "phasor differential, from currents alone"),
    "zone1": ("21", "distance zone 1"),
    "zone2": ("21", "distance zone 2"),
    "zone3": ("21", "reverse distance zone"),
    "earth_fault": ("67N", "directional earth fault"),
    "pilot": ("85", "permissive scheme on zone 2"),
    "weak_infeed": ("27WI", "weak infeed"),
    "swing": ("68", "power-swing blocking"),
    "backup_overcurrent": ("51", "overcurrent while the voltage is lost"),
    "broken_conductor": ("46BC", "broken conductor"),
    "breaker_failure": ("50BF", "breaker failure"),
}
DC_ELEMENTS = {
    "rocov": ("27R", "rate of change of voltage"),
    "pole_wave": ("32TW", "pole wave"),
    "differential": AC_ELEMENTS["differential"],
    "wave_differential": AC_ELEMENTS["wave_differential"],
    "current_differential": AC_ELEMENTS["current_differential"],
}
ANSI_NUMBERS = {name: number for name, (number, _) in (AC_ELEMENTS | DC_ELEMENTS).items()}

# Those that work on the changes of the first milliseconds, with the voltages.
FAST = frozenset(
    {"direction", "wave_direction", "distance", "differential", "permissive", "closing"}
    | {"rocov", "pole_wave"}
)
FROM_CURRENTS = frozenset({"wave_differential", "current_differential"})
# Those that need every terminal's frames.
UNIT = FROM_CURRENTS | {"differential", "permissive", "pilot", "weak_infeed"}
ZONES = frozenset({"zone1", "zone2", "zone3"})
# Those that need the phasors of a terminal's voltages.
WITH_PHASORS = ZONES | {"earth_fault", "pilot", "backup_overcurrent", "broken_conductor"}
DELAYED = frozenset({"zone2", "earth_fault", "backup_overcurrent", "broken_conductor"})
# Their trips go on for a while after the fault.
LATCHING = FAST | {"wave_differential", "pilot", "weak_infeed"}
NEVER_TRIP = frozenset(
    {"start", "direction", "wave_direction", "pole_wave", "zone3", "swing", "breaker_failure"}
)
