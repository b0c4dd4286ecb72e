"""The constants of each section at the power frequency, on a line whose sections may differ."""

from dataclasses import dataclass, replace

from locator.graph import Graph, Position
from locator.line import Line
from locator.measured.profile import Profile


@dataclass(frozen=True, slots=True)
class Sections:
    graph: Graph
    profiles: tuple[Profile, ...]
    """They are in the order of the graph's branches."""
    length_km: float
    """It is measured along the ground. On a teed line it is that of the longest way."""

    @classmethod
    def of(cls, line: Line, hertz: float) -> "Sections":
        graph, impedances = line.graph(), line.impedances()
        assert impedances
        common = line.velocity.km_per_s
        speeds = [s.km_per_s if s.impedance else None for s in line.route.sections] or [None]
        profiles = tuple(
            Profile.of(branch.length_km, z, km_per_s or common, hertz)
            for branch, z, km_per_s in zip(graph.branches, impedances, speeds, strict=True)
        )
        whole_km = line.length_km if line.teed else sum(p.length_km for p in profiles)
        return cls(graph, profiles, whole_km)

    @property
    def alike(self) -> bool:
        return len({(each.aerial, each.earth) for each in self.profiles}) == 1

    def leg(self, node: int, towards: int | None = None) -> tuple[Profile, int]:
        """The line from a node up to where it forks or its constants change, and that node.

        From a terminal there is only one way, and from any other node it is `towards` another.
        """
        graph, length_km = self.graph, 0.0
        way_km = graph.between(node, graph.first_fork(node) if towards is None else towards)
        first = next(self.profiles[n] for n in graph.meeting(node) if way_km[n])
        while onward := [n for n in graph.meeting(node) if way_km[n]]:
            own, branch = self.profiles[onward[0]], graph.branches[onward[0]]
            if (own.aerial, own.earth) != (first.aerial, first.earth):
                break
            way_km[onward[0]] = 0.0
            node, length_km = branch.start + branch.end - node, length_km + branch.length_km
            if len(graph.meeting(node)) > 2:
                break
        return replace(first, length_km=length_km), node

    def reach_km(self, position: Position, doubt_km: float) -> float:
        """A doubt is one of ohms, so it reaches further where it runs on into a cable.

        An error of twice the doubt must not grow there to many times what is stated.
        """
        return max(self._way_km(position, n * doubt_km) / n for n in (1, 2))

    def _way_km(self, position: Position, doubt_km: float) -> float:
        def beyond(node: int, came: int, ohm: float) -> float:
            reaches_km = [0.0]
            for number in set(self.graph.meeting(node)) - {came} if ohm > 0 else ():
                branch, per_km = self.graph.branches[number], self.profiles[number].aerial.ohm
                left = ohm - per_km * branch.length_km
                rest_km = beyond(branch.start + branch.end - node, number, left)
                reaches_km.append(min(ohm / per_km, branch.length_km) + rest_km)
            return max(reaches_km)

        own = self.graph.branches[position.branch]
        per_km = self.profiles[position.branch].aerial.ohm
        sides = ((own.start, position.along_km), (own.end, own.length_km - position.along_km))
        onward_km = (
            km + beyond(node, position.branch, per_km * (doubt_km - km))
            for node, km in sides
            if km < doubt_km
        )
        return max([doubt_km, *onward_km])
