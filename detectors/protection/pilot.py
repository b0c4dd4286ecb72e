"""The pilot scheme (85): every terminal's zone 2 sees the fault ahead, or echoes as a weak infeed.

It compares no currents, so it serves where the clocks are too poor for a differential.
"""

import numpy as np

from detectors._kernel import C128, lean_kernel
from detectors.protection import frames as bits
from detectors.protection.phasors import aerial_current
from detectors.protection.state import Record, fields

# In frames: the keys must be there together for the first. A trip is over once they have been gone
# for the second, since a zone may pick up again as the poles open.
HOLDING, OVER = 20, 1000
# An outside fault draws as much from one end as from the other. A weak end has under this share.
WEAKER = 0.5

PILOT = fields("held idle word")


@lean_kernel
def pilot(s: Record, frames: np.ndarray, phasors: C128, unit_word: int) -> int:
    """Both are by terminal. A reversed CT would key, so a key needs its polarity to be shown."""
    phases, weak, all_keyed, surplus = 0, 0, True, 0.0
    for end in range(len(frames)):
        own = frames[end].word >> bits.KEYED & bits.ALL_PHASES
        all_keyed &= own > 0
        if frames[end].word & bits.WEAK:
            weak, surplus = weak | 1 << end, surplus - aerial_current(phasors[end])
        elif own:
            phases, surplus = phases | own, surplus + WEAKER * aerial_current(phasors[end])
            all_keyed &= unit_word >> bits.POLARITY_SHOWN + end & 1 > 0
    s.held = s.held + 1 if all_keyed and surplus > 0 and not unit_word & bits.PASSING else 0
    s.idle = 0 if phases else s.idle + 1
    if s.held == HOLDING and not s.word:
        s.word = phases << bits.PILOT | weak << bits.WEAK_ENDS
    s.word *= s.idle < OVER
    return int(s.word)
