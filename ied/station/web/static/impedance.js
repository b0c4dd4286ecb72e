// The R-X diagram of each terminal: its zones, the line, and the path of the fault's impedance.
"use strict";

function drawPlanes(place, { planes = [], ansi }) {
  if (!planes.length) return;
  const drawn = planes.map((plane) =>
    el("div", {}, el("div", { class: "muted" }, `${plane.terminal}, loop ${plane.loop}, in primary ohms`), planeOf(plane, ansi)));
  place.append(el("h3", {}, "R-X diagram ", el("span", { class: "muted" }, "● each millisecond")), el("div", { class: "pair" }, drawn));
}

function planeOf({ line, zones, path }, ansi) {
  const width = 420, height = 320, corners = [line, ...Object.values(zones).flat()];
  // The fault's own impedance is the path's least, and shows even outside the zones.
  corners.push(...[...path].sort((one, other) => Math.hypot(one[0], one[1]) - Math.hypot(other[0], other[1])).slice(0, 1));
  // A short line's zones are far wider than they are high, so each axis has its own scale.
  const [most_r, most_x] = [0, 1].map((axis) => 1.25 * Math.max(...corners.map((ohms) => Math.abs(ohms[axis]))));
  const x = (r) => (width / 2) * (1 + r / most_r), y = (ohms) => (height / 2) * (1 - ohms / most_x);
  // The load may lie further off than a browser draws well.
  const near = (value, most) => Math.max(-50 * most, Math.min(50 * most, value));
  const points = (all) => all.map(([r, ohms]) => `${x(near(r, most_r))},${y(near(ohms, most_x))}`).join(" ");
  const parts = [stroke("tick", 0, y(0), width, y(0)), stroke("tick", x(0), 0, x(0), height)];
  const bothWays = (most) => ticks(0.9 * most, 3).slice(1).flatMap((ohms) => [ohms, -ohms]);
  parts.push(...bothWays(most_r).map((r) => label(x(r), y(0) + 14, "middle", "muted", `${r}`)));
  parts.push(...bothWays(most_x).map((ohms) => label(x(0) - 4, y(ohms) + 4, "end", "muted", `${ohms}`)));
  parts.push(label(width - 2, y(0) - 5, "end", "", "R"), label(x(0) + 5, 12, "start", "", "X"));
  Object.entries(zones).forEach(([name, outline], n) => {
    parts.push(svg("polygon", { class: "zone", stroke: COLOURS[n], points: points(outline) }));
    parts.push(svg("text", { x: 2, y: 12 + 15 * n, style: `fill: ${COLOURS[n]}` }, numbered(name, ansi)));
  });
  parts.push(stroke("conductor", x(0), y(0), x(line[0]), y(line[1])), svg("polyline", { class: "locus", points: points(path) }));
  for (const [r, ohms, us] of path.filter(([r, ohms]) => Math.abs(r) < most_r && Math.abs(ohms) < most_x)) {
    const words = `R ${r.toFixed(1)} Ω and X ${ohms.toFixed(1)} Ω at ${(us / 1e3).toFixed(0)} ms`;
    parts.push(svg("circle", { class: "front", cx: x(r), cy: y(ohms), r: 2 }, svg("title", {}, words)));
  }
  return svg("svg", { class: "plane", viewBox: `0 0 ${width} ${height}`, role: "img" }, parts);
}
