"""The six published distance formulas, from terminal A. Times are in seconds, on one clock.

t₁ and t₂ are the first arrivals at A and B. At A, t₃ is the reflection from the fault and t₄ the
one from the far end.
"""

__all__ = [
    "both_reflections",
    "far_reflection",
    "near_reflection",
    "two_ended",
    "two_ended_far",
    "two_ended_near",
]


def near_reflection(km_per_s: float, t1: float, t3: float) -> float:
    """v(t₃−t₁)/2"""
    return km_per_s * (t3 - t1) / 2


def far_reflection(length_km: float, km_per_s: float, t1: float, t4: float) -> float:
    """L − v(t₄−t₁)/2"""
    return length_km - km_per_s * (t4 - t1) / 2


def both_reflections(length_km: float, t1: float, t3: float, t4: float) -> float:
    """L(t₃−t₁)/(t₃+t₄−2t₁)"""
    return length_km * (t3 - t1) / ((t3 - t1) + (t4 - t1))


def two_ended(length_km: float, km_per_s: float, t1: float, t2: float) -> float:
    """(L − v(t₂−t₁))/2"""
    return (length_km - km_per_s * (t2 - t1)) / 2


def two_ended_near(length_km: float, t1: float, t2: float, t3: float) -> float:
    """L(t₃−t₁)/(2(t₂+t₃−2t₁))"""
    return length_km * (t3 - t1) / (2 * ((t2 - t1) + (t3 - t1)))


def two_ended_far(length_km: float, t1: float, t2: float, t4: float) -> float:
    """L(t₁+t₄−2t₂)/(2(t₄−t₂))"""
    return length_km * ((t1 - t2) + (t4 - t2)) / (2 * (t4 - t2))
