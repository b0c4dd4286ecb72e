// The line with its terminals and a fault, and the events counted along it.
"use strict";

const LINE_MARGIN = 40;

function alongLine(layout, width) {
  return (km) => LINE_MARGIN + ((width - 2 * LINE_MARGIN) * km) / layout.length_km;
}

function verdictOf(event) {
  if (event.distance_km === null) return event.status;
  return `${event.distance_km.toFixed(3)} km ± ${event.uncertainty_km.toFixed(3)}`;
}

function drawLine(place, layout, event, caption) {
  const width = place.clientWidth, x = alongLine(layout, width), y = 50;
  const end = layout.length_km;
  const parts = [stroke("conductor", x(0), y, x(end), y)];
  for (const km of ticks(end, Math.max(3, width / 110))) {
    parts.push(stroke("tick", x(km), y, x(km), y + 7), label(x(km), y + 28, "middle", "muted", `${km} km`));
  }
  layout.sections.forEach((name, n) => {
    const [from, to] = [layout.way[n][0], layout.way[n + 1][0]];
    parts.push(stroke("conductor", x(from), y - 8, x(from), y + 8));
    parts.push(label(x((from + to) / 2), y + 15, "middle", "muted", shortened(name, (x(to) - x(from)) / 8)));
  });
  layout.terminals.forEach((name, n) => {
    parts.push(stroke("bus", x(n * end), y - 14, x(n * end), y + 14));
    parts.push(label(n ? width - 4 : 4, 12, n ? "end" : "start", "", shortened(name, width / 18)));
  });
  if (event) {
    const km = event.distance_km, at = x(km ?? end / 2);
    if (km !== null) {
      const [low, high] = [-1, 1].map((n) => x(Math.min(end, Math.max(0, km + n * event.uncertainty_km))));
      parts.push(svg("rect", { class: "doubt", x: low, y: y - 7, width: high - low, height: 14 }));
      parts.push(svg("path", { class: "bolt", d: `M${at} ${y}l3 -9h-7l9 -11l-2 8h7z` }));
      parts.push(svg("circle", { class: "bolt", cx: at, cy: y, r: 4 }));
    }
    const anchor = at < 170 ? "start" : at > width - 170 ? "end" : "middle";
    const words = [caption, event.fault_type, verdictOf(event)].filter(Boolean).join(" ");
    parts.push(label(at, y - 24, anchor, "fault", words));
  }
  place.replaceChildren(svg("svg", { viewBox: `0 0 ${width} 84`, role: "img" }, parts));
}

// `choose` is told the stretch whose bar is clicked.
function drawPlaces(place, layout, places, choose) {
  const width = place.clientWidth, x = alongLine(layout, width), base = 44;
  const most = Math.max(...places.counts), step = places.stretch_km;
  const edges = (n) => [n, n + 1].map((k) => Math.min(layout.length_km, Number((k * step).toFixed(1))));
  const worst = places.counts.indexOf(most);
  const alone = most > 1 && places.counts.lastIndexOf(most) === worst;
  const bars = places.counts.map((count, n) => {
    if (!count) return null;
    const [from, to] = edges(n), height = Math.max(2, (40 * count) / Math.max(most, 4));
    const bar = svg(
      "rect",
      { class: alone && n === worst ? "bar worst" : "bar", x: x(from), y: base - height,
        width: Math.max(2, x(to) - x(from) - 1), height },
      svg("title", {}, `${count} from ${from} to ${to} km`),
    );
    bar.onclick = () => choose([from, to]);
    return bar;
  });
  const words = `Faults in each ${step} km` + (alone ? `; most from ${edges(worst).join(" to ")} km: ${most}` : "");
  place.replaceChildren(
    svg("svg", { viewBox: `0 0 ${width} 62`, role: "img" },
      stroke("grid", x(0), base, x(layout.length_km), base), bars, label(x(0), 59, "start", "muted", words)),
  );
}
