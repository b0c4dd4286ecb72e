import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim_sources.lab.errors import WireError
from sim_sources.lab.sample_counter import TWO_BYTES, SampleCounter, count_of
from tests.support import EPOCH_NS


def numbers(counter, rate_hz, sent, count):
    """Each sample comes 3 ms late."""
    return [
        counter.number_of(count(n), n * 10**9 // rate_hz + 3 * 10**6, running=k > 0)
        for k, n in enumerate(sent)
    ]


@given(st.sampled_from([96_000, 250_000]), st.booleans(), st.integers(0, 3), st.integers(0, 10**5))
def test_a_counter_that_restarts_each_second_numbers_every_sample(rate_hz, wide, edge, lost):
    first = EPOCH_NS // 10**9 * rate_hz + min(edge * TWO_BYTES, rate_hz) - 50
    sent = [*range(first, first + 100), *range(first + 100 + lost, first + 200 + lost)]

    def count(n):
        return n % rate_hz if wide else count_of(n, rate_hz)

    assert numbers(SampleCounter(rate_hz, rate_hz), rate_hz, sent, count) == sent


def test_without_the_setting_it_says_which_to_make():
    sent = range(95_990, 96_010)
    with pytest.raises(WireError, match="counter_wraps_at = 96000"):
        numbers(SampleCounter(96_000, TWO_BYTES), 96_000, sent, lambda n: count_of(n, 96_000))
