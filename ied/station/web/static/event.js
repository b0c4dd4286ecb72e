// One event: its verdict, waveforms, lattice, estimates and files.
"use strict";

// Hardly any one span is longer, so the line may bend between two towers that are further apart.
const LONGEST_SPAN_KM = 2;

function estimatesOf(event) {
  const all = event.estimates;
  if (!all.length) return el("p", { class: "muted" }, "No method gave a distance.");
  // The scale is that of the surer half, so that one wide estimate does not flatten the rest.
  const centre = event.distance_km ?? all[0].distance_km;
  const reaches = all.map((e) => Math.abs(e.distance_km - centre) + e.uncertainty_km).sort((a, b) => a - b);
  const x = (km) => Math.min(108, Math.max(2, 55 + (30 * (km - centre)) / (reaches[reaches.length >> 1] || 1)));
  const rows = all.map((e) =>
    el("tr", {},
      el("td", {}, e.method, " ", el("span", { class: "muted" }, [e.quantity, e.mode, e.terminal, e.section].filter(Boolean).join(" "))),
      roundedPair(e).map((km) => el("td", { class: "number" }, km)),
      el("td", {}, svg("svg", { viewBox: "0 0 110 12" }, stroke("tick", 55, 0, 55, 12),
        stroke("range", x(e.distance_km - e.uncertainty_km), 6, x(e.distance_km + e.uncertainty_km), 6)))),
  );
  const head = el("tr", {}, el("th", {}, "Method"), ["km", "± km", ""].map((name) => el("th", { class: "number" }, name)));
  return el("div", { class: "scroll" }, el("table", { class: "estimates" }, el("thead", {}, head), el("tbody", {}, rows)));
}

function detailsOf({ event, layout, away_km }) {
  const span = event.span, km = event.distance_km;
  const places = event.candidates.map((c) => `${c.distance_km.toFixed(1)} km (${c.score.toFixed(2)})`);
  return [
    ...away_km.map((way, end) => end && `${rounded(way, event.uncertainty_km)} km from ${layout.terminals[end]}`),
    event.method && `by ${event.method}`,
    event.section && `in section ${event.section}`,
    span && `${rounded(span.past_km, event.uncertainty_km)} km from tower ${span.from_tower} towards ${span.to_tower}`,
    event.coordinates && coordinatesOf(event.coordinates),
    `evidence: ${event.evidence.replace("_", " ")}`,
    km === null && places.length && `candidates: ${places.join(", ")}`,
  ].filter(Boolean).join(" · ");
}

function coordinatesOf({ latitude, longitude, between_km }) {
  const rough = between_km > LONGEST_SPAN_KM ? ` (if the line is straight between towers ${between_km.toFixed(1)} km apart)` : "";
  return `${latitude.toFixed(6)}, ${longitude.toFixed(6)}${rough}`;
}

function findingOf({ event: { finding }, layout, missed_km }) {
  if (!finding) return "";
  const { distance_km: km, section, tower, external, cause, note } = finding;
  return "The crew found: " + [
    external && "behind a terminal",
    km !== null && `${km.toFixed(3)} km from ${layout.terminals[0]}`,
    section && `in section ${section}`,
    tower && `at tower ${tower}`,
    missed_km !== null && `${Math.round(1000 * missed_km)} m from the located place`,
    cause,
    note,
  ].filter(Boolean).join(" · ");
}

// All the phases that tripped at each terminal, and when each of the later ones joined.
// An event from before the protection has no such list.
function tripsOf({ event: { trips = [] }, ansi }) {
  return [...new Set(trips.map((trip) => trip.terminal))].flatMap((terminal) =>
    tripStepsOf(trips.filter((trip) => trip.terminal === terminal)).map((steps) => {
      const [first, ...later] = steps;
      const joined = later.map((step) =>
        `${step.added} by ${numbered(step.element, ansi)}, ${((step.time_ns - first.time_ns) / 1e6).toFixed(2)} ms later`);
      const what = `${steps.at(-1).phases} by ${numbered(first.element, ansi)}${later.length ? ` (${first.phases} first, then ${joined.join("; ")})` : ""}`;
      return first.withheld
        ? el("div", { class: "bad" }, `${terminal} did not trip: the bridge was disarmed, and withheld ${what}`)
        : el("div", {}, `${terminal} tripped ${what}`);
    }));
}

// What the installed relays and recorders said, if the event is from their files.
function devicesOf({ sources = [] }) {
  const said = sources.filter((each) => each.device_answer).map((each) => `${each.terminal}: ${each.device_answer}`);
  return [...new Set(said)].join(" · ");
}

// Returns its charts, for the caller to destroy.
function showEvent(place, view, withLine = true) {
  const { event, layout } = view;
  const [line, route, waveforms, planes] = [el("div"), el("div"), el("div"), el("div")];
  const lattice = el("div", {}, el("h3", {}, "Bewley lattice ", el("span", { class: "muted" }, "● front ○ echo")));
  const links = Object.entries(view.links).map(([name, href]) => el("a", { href, download: name }, name.replace(/^event-\d+[-.]/, "")));
  place.replaceChildren(
    el("h2", {}, `Event ${event.number} · ${layout.name} `, pill(event.status), " ", event.late && pill("late"),
      " ", el("span", { class: "muted" }, event.time)),
    el("div", { class: "verdict" }, summaryOf(event, layout)),
    el("div", { class: "muted" }, detailsOf(view)),
    el("div", { class: "devices" }, devicesOf(event) && `The installed devices gave ${devicesOf(event)}`),
    el("div", { class: "muted" }, (event.sources ?? []).map((each) => `${each.terminal}: ${each.file}`).join(" · ")),
    el("div", { class: "trips" }, tripsOf(view)),
    el("div", { class: "found" }, findingOf(view)),
    el("ul", { class: "warnings" }, event.warnings.map((words) => el("li", {}, words))),
    el("div", { class: "tools files" }, links.length ? "Download" : "", links),
    line,
    route,
    waveforms,
    planes,
    el("div", { class: "pair" }, lattice, el("div", {}, el("h3", {}, "Estimates"), estimatesOf(event))),
  );
  if (withLine) drawLine(line, layout, event);
  drawRoute(route, view.map);
  drawLattice(lattice, view);
  drawPlanes(planes, view);
  return drawWaveforms(waveforms, view);
}
