// Bewley's lattice: the waves that a fault at this place would send, and what each end timed.
"use strict";

function drawLattice(place, view) {
  const { layout, lattice, event } = view;
  const width = Math.max(place.clientWidth, 240), height = 290, left = 66, right = width - 20, top = 24;
  const x = (km) => left + ((right - left) * km) / reachOf(layout);
  const y = (us) => top + ((height - top - 22) * us) / lattice.end_us;
  const bottom = y(lattice.end_us), parts = [];
  for (const us of ticks(lattice.end_us, 6)) {
    parts.push(stroke("grid", left, y(us), right, y(us)), label(left - 9, y(us) + 4, "end", "muted", `${us} µs`));
  }
  for (const km of ticks(reachOf(layout), 4)) parts.push(label(x(km), height - 4, "middle", "muted", `${km} km`));
  const rays = lattice.rays.map((ray) =>
    svg("polyline", {
      class: "ray",
      opacity: 0.72 ** ray.turns,
      points: ray.points.map(([km, us]) => `${x(km)},${y(us)}`).join(" "),
    }),
  );
  // An inner drawing clips the rays that run past the end.
  parts.push(svg("svg", { width, height: bottom }, rays));
  if (event.distance_km !== null) parts.push(stroke("place", x(event.distance_km), top, x(event.distance_km), bottom));
  layout.terminals.forEach((name, end) => {
    const at = x(terminalKm(layout, end));
    parts.push(stroke("conductor", at, top, at, bottom));
    parts.push(label(at, 14, end ? "end" : "start", "", shortened(name, width / 11 / layout.terminals.length)));
  });
  for (const { end, marks } of view.records) {
    const dot = (kind, us) =>
      us > -0.02 * lattice.end_us && us <= lattice.end_us &&
      svg("circle", { class: kind, cx: x(terminalKm(layout, end)), cy: y(us), r: 4.5 },
        svg("title", {}, `${kind} at ${us.toFixed(2)} µs`));
    parts.push(...marks.flatMap((mark) => mark.echoes_us).map((us) => dot("echo", us)));
    if (marks.length) parts.push(dot("front", marks[0].at_us));
  }
  place.append(svg("svg", { class: "lattice", viewBox: `0 0 ${width} ${height}`, role: "img" }, parts));
}
