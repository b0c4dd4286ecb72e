"""The faults that each kind of line can have."""

FAULT_TYPES = {
    "ac": ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"),
    "dc": ("PG", "NG", "PN"),
}
OPEN_TYPES = {"ac": ("AO", "BO", "CO"), "dc": ()}
EVERY_TYPE = {kind: FAULT_TYPES[kind] + OPEN_TYPES[kind] for kind in FAULT_TYPES}
