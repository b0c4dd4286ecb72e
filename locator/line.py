"""What the locator knows of a line."""

from dataclasses import dataclass

from locator.velocity import Velocity


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    name: str
    length_km: float
    velocity: Velocity
    terminals: tuple[str, str] = ("A", "B")
    delays_ns: tuple[float, float] = (0.0, 0.0)
    """How late each terminal stamps a wave, through its cables, transformers and clock."""

    def travel_ns(self, distance_km: float, mode: str = "") -> float:
        return 1e9 * distance_km / self.velocity.at(distance_km / self.length_km, mode)

    def transit_ns(self, mode: str = "") -> float:
        return self.travel_ns(self.length_km, mode)

    def lag_ns(self, distance_km: float, mode: str = "") -> float:
        """t₂ − t₁ = (L − d)/v(L − d) − d/v(d)"""
        return self.travel_ns(self.length_km - distance_km, mode) - self.travel_ns(
            distance_km, mode
        )

    def distance_km(self, lag_ns: float, mode: str = "") -> float:
        """The d that gives this t₂ − t₁, or the nearer terminal when none on the line does."""
        km_per_ns = self.length_km / self.transit_ns(mode) / 2
        distance_km = self.length_km / 2
        # The speed varies by a few per cent at most, so each round gains a digit or two.
        for _ in range(50):
            moved = distance_km + km_per_ns * (self.lag_ns(distance_km, mode) - lag_ns)
            moved = min(max(moved, 0.0), self.length_km)
            if abs(moved - distance_km) < 1e-7:
                break
            distance_km = moved
        return distance_km
