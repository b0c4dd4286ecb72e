"""The scales at which echoes are looked for, and how many are reported."""

import math

# The finer times an echo. The coarser still sees one that noise or a long way has worn down.
SCALES_S = (2.5e-6, 8e-6)
# The first front is taken this many scales to either side.
TEMPLATE_SCALES = 4.0
# A trace reports no more echoes than this, which bounds the size of a flag.
MOST_ECHOES = 24


def scales_at(rate_hz: float) -> list[float]:
    """Return the scales at which echoes are looked for, in samples."""
    fine, coarse = (max(0.5, scale_s * rate_hz) for scale_s in SCALES_S)
    return [fine, coarse] if coarse > 2 * fine else [fine]


def margin_at(rate_hz: float) -> int:
    """The samples needed ahead of the first front, and beyond the last echo."""
    return math.ceil((TEMPLATE_SCALES + 4) * scales_at(rate_hz)[-1]) + 4
