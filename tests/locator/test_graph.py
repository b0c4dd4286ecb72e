import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator.graph import Graph, Position

TEE = Graph.tree("ABC", [("a", "A", "j", 50), ("b", "B", "j", 30), ("c", "j", "C", 20)])


def test_places_on_a_tee():
    assert TEE.position(55, towards=2) == TEE.place("c", 55) == Position(2, 5)
    assert TEE.position(5, source=1, towards=0) == Position(1, 25)
    assert [TEE.away_km(Position(2, 5), node) for node in range(4)] == [55, 35, 15, 5]
    assert TEE.branches_within(Position(2, 5), 6) == [0, 1]
    assert (TEE.spanned([1, 2]), TEE.first_fork(1), TEE.taps()) == ([1, 2], 3, [])


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ("Aj Bj", "the terminal 'C' is on no section"),
        ("Aj Bj Ck", "'Ck' is not joined to the terminal 'A'"),
        ("Aj Bj Ck jk kj", "'kj' closes a loop at 'k'"),
        ("Aj Bj Cj jj", "'jj' closes a loop at 'j'"),
        ("AB BC", "the terminal 'B' is on 2 sections"),
    ],
)
def test_what_is_no_tree_is_refused(sections, cause):
    with pytest.raises(ValueError, match=cause):
        Graph.tree("ABC", [(name, *name, 10.0) for name in sections.split()])


@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(1, 90)), min_size=2, max_size=9),
    st.randoms(),
)
def test_any_tree_in_any_order_has_the_ways_that_it_was_grown_with(growth, random):
    depths_km, parents, sections = {"A": 0, "n0": 7}, ["n0"], [("first", "A", "n0", 7)]
    for n, (choice, km) in enumerate(growth, 1):
        parent = parents[choice % len(parents)]
        depths_km[f"n{n}"] = depths_km[parent] + km
        parents.append(f"n{n}")
        sections.append((f"s{n}", *random.sample([parent, f"n{n}"], 2), km))
    random.shuffle(sections)
    graph = Graph.tree(["A", parents[-1]], sections)
    assert {name: graph.to_node(n).sum() for n, name in enumerate(graph.nodes)} == depths_km
    half_km = depths_km[parents[-1]] / 2
    assert graph.distance_km(graph.position(half_km, source=1, towards=0)) == half_km
