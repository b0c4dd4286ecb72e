"""The order of the sequences, by each terminal's own clock, since no other is sure to hold."""

import bisect

from locator.association.onsets import Track
from locator.association.sequences import Sequence


class Timeline:
    def __init__(self) -> None:
        self._by_track: dict[Track, list[Sequence]] = {}

    def add(self, sequence: Sequence) -> None:
        for track, time_ns in sequence.tracks.items():
            self._by_track.setdefault(track, []).insert(self._place(track, time_ns), sequence)

    def remove(self, sequence: Sequence) -> None:
        for track, time_ns in sequence.tracks.items():
            del self._by_track[track][self._place(track, time_ns)]
            if not self._by_track[track]:
                del self._by_track[track]

    def before(self, times_ns: dict[Track, int]) -> Sequence | None:
        """The sequence that began last before these times, at any of their terminals."""
        found, least = None, None
        for track, time_ns in times_ns.items():
            if at := self._place(track, time_ns):
                last = self._by_track[track][at - 1]
                if least is None or (time_ns - last.tracks[track], track) < least:
                    found, least = last, (time_ns - last.tracks[track], track)
        return found

    def after(self, sequence: Sequence) -> list[Sequence]:
        """The next one at each of its terminals."""
        places = ((track, self._place(track, ns + 1)) for track, ns in sequence.tracks.items())
        return [each for track, at in places for each in self._by_track[track][at : at + 1]]

    def _place(self, track: Track, time_ns: int) -> int:
        own = self._by_track.get(track, ())
        return bisect.bisect_left(own, time_ns, key=lambda each: each.tracks[track])
