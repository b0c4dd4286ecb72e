// The live page. It asks the API once a second, and redraws only what has changed.
"use strict";

const PAGE_EVENTS = 25, ADVICE_MS = 10_000, NO_ANSWER = "The service does not answer";
const $ = (selector) => document.querySelector(selector);
const state = { line: null, cards: [], charts: [], pages: [], stretch: null, older: null, shown: null, drawn: {} };

// The line and the chosen event are in the address, so that a link can name them.
const address = () => new URLSearchParams(location.hash.slice(1));

async function api(path, options) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(5000), ...options });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

function query(more) {
  const words = Object.entries({ line: state.line.name, ...more });
  return new URLSearchParams(words.filter(([, value]) => value || value === 0));
}

function changed(part, ...facts) {
  const before = state.drawn[part];
  return (state.drawn[part] = JSON.stringify(facts)) !== before;
}

function showProblems(problems) {
  Object.assign($("#problems"), { hidden: !problems.length, textContent: problems.join(" · ") });
  const word = problems.length ? "alarm" : "healthy";
  Object.assign($("#health"), { className: `pill ${word}`, textContent: word });
}

function showBridge(bridge) {
  const word = bridge?.online ? bridge.state : "offline";
  const disarmed = word === "disarmed" ? " No trip goes to the breakers." : "";
  const alarms = el("ul", { class: "warnings" }, (bridge?.alarms ?? []).map((words) => el("li", {}, words)));
  $("#bridge").replaceChildren(...(bridge ? [el("h2", {}, "Bridge ", pill(word), disarmed), alarms] : []));
}

// No state may stand as it was last heard, least of all a green one.
function showUnknown() {
  state.cards.forEach((card) => card.showUnknown());
  if (state.line?.bridge) showBridge({ online: true, state: "unknown" });
  document.body.classList.add("stale");
}

function showLine({ lines, needs_token }) {
  const line = lines.find((each) => each.name === address().get("line")) ?? lines[0];
  if (changed("lines", lines.map((each) => each.name))) {
    $("#line").replaceChildren(...lines.map(({ name }) => el("option", { value: name }, name)));
  }
  const form = $("#fault");
  if (changed("line", line.name, line.terminals, line.length_km, line.sections)) {
    state.cards.forEach((card) => card.destroy());
    $("#terminals").replaceChildren();
    state.cards = line.terminals.map((name) => new TerminalCard($("#terminals"), name));
    Object.assign(state, { pages: [], stretch: null });
    $("#line").value = line.name;
    $("#rating").textContent = `${line.nominal_kv} kV ${line.kind}, ${line.length_km} km`;
    $("#section").hidden = !line.legs.length;
    form.section.replaceChildren(...line.legs.map((_, n) => el("option", { value: line.sections[n] }, line.sections[n])));
    form.section.onchange = () => {
      const { from_km, to_km } = line.legs[form.section.selectedIndex] ?? { from_km: 0, to_km: line.length_km };
      form.distance_km.value = (from_km + (to_km - from_km) / 3).toFixed(1);
    };
    form.section.onchange();
  }
  state.line = line;
  state.cards.forEach((card, n) => card.show(line.detectors[n]));
  showBridge(line.bridge);
  document.body.classList.remove("stale");
  form.hidden = !line.fault_types.length;
  for (const each of document.querySelectorAll(".token")) each.hidden = !needs_token;
  if (changed("monitor", state.drawn.line, line.monitor, innerWidth)) drawMonitor($("#monitor"), line);
  if (!form.hidden && changed("types", line.fault_types)) {
    form.fault_type.replaceChildren(...line.fault_types.map((name) => el("option", {}, name)));
  }
}

function showList(events, chosen) {
  if (!changed("list", events.map((event) => [event.number, event.origin, event.revision]), chosen)) return;
  const rows = events.map((event) => {
    const link = el("a", { href: `#${query({ event: event.number })}` }, event.number);
    const place = event.distance_km === null ? pill(event.status) : `${rounded(event.distance_km, event.uncertainty_km)} km`;
    const leg = state.line.legs.length ? event.section : null;
    const row = el("tr", { class: event.number === chosen ? "chosen" : "" },
      el("td", {}, link),
      el("td", {}, timeOf(event)),
      el("td", {}, event.fault_type),
      el("td", { class: "number" }, event.late && pill("late"), " ", leg && el("span", { class: "muted" }, shortened(leg, 12), " "), place));
    row.onclick = () => (location.hash = link.hash);
    return row;
  });
  const none = el("tr", {}, el("td", { colspan: 4, class: "muted" }, "No events."));
  $("#list tbody").replaceChildren(...(rows.length ? rows : [none]));
}

const pinned = () => Number(address().get("event"));

async function showChosen(number) {
  let words = "An event shows here when it comes.", view = null;
  try {
    const event = number && (await api(`events/${number}`));
    if (!changed("event", event)) return;
    view = event && (await api(`events/${number}/view`));
  } catch (error) {
    delete state.drawn.event;
    if (error.status !== 404) throw error;
    words = error.message;
  }
  // The reader has touched or chosen another while this one was on its way.
  if (pinned() && pinned() !== number) return void delete state.drawn.event;
  state.shown = view?.event;
  state.charts.splice(0).forEach((plot) => plot.destroy());
  if (view) state.charts = showEvent($("#event"), view, false);
  else $("#event").replaceChildren(el("p", { class: "muted" }, words));
  findingForm.show(view?.event, view?.layout);
}

function showLatest(fault) {
  drawLine($("#drawing"), state.line, fault);
  if (!fault) return;
  const leg = state.line.legs.length && fault.section ? ` on section ${fault.section}` : "";
  $("#drawing").prepend(el("p", { class: "latest" },
    el("strong", { class: "bad" }, `Latest: ${summaryOf(fault, state.line)}${leg}`), " · ",
    el("span", { class: "number" }, `${timeOf(fault)} UTC`), " · ",
    el("a", { class: "number", href: `#${query({ event: fault.number })}` }, `event ${fault.number}`)));
}

async function showAdvice() {
  if (!changed("advice", state.drawn.line, Math.floor(Date.now() / ADVICE_MS))) return;
  const { gain } = await api(`calibration?${query()}`), metres = (km) => `${Math.round(1000 * km)} m`;
  Object.assign($("#advice"), {
    hidden: !gain,
    textContent: gain && `A calibration would help. On ${gain.events} stored events the median error is ` +
      `${metres(gain.before_km)}, and would be about ${metres(gain.left_out_km)}. Run: ied calibrate LINE.toml --store -o TUNED.toml`,
  });
}

async function showEvents() {
  const [from_km, to_km] = state.stretch ?? [];
  const filter = { status: $("#status").value, from_km, to_km };
  const [list, latest, places] = await Promise.all([
    api(`events?${query({ ...filter, limit: PAGE_EVENTS, before: state.pages.at(-1) })}`),
    api(`latest?${query()}`),
    api(`places?${query()}`),
  ]);
  if (changed("drawing", state.drawn.line, latest, places, innerWidth)) {
    showLatest(latest.event);
    drawPlaces($("#places"), state.line, places, (stretch) => refilter({ stretch }));
  }
  const totals = Object.entries(places.statuses).filter(([, count]) => count);
  $("#totals").textContent = totals.map(([status, count]) => `${count.toLocaleString("en")} ${status}`).join(", ");
  Object.assign($("#stretch"), { hidden: !state.stretch, textContent: `${from_km} to ${to_km} km ✕` });
  for (const form of ["csv", "jsonl"]) $(`#${form}`).href = `api/events.${form}?${query(filter)}`;
  state.older = list.before;
  $("#older").disabled = !list.before;
  $("#newer").disabled = !state.pages.length;
  Object.assign($("#follow"), { hidden: !pinned() && !state.pages.length, hash: query() });
  const chosen = pinned() || list.events[0]?.number;
  showList(list.events, chosen);
  await showChosen(chosen);
}

// One at a time, so that a slow answer cannot overwrite a later one.
let turns = Promise.resolve();
function inTurn(task) {
  const done = turns.then(task);
  turns = done.catch(() => {});
  return done;
}

function refresh() {
  return inTurn(async () => {
    let service = null;
    try {
      showLine((service = await api("lines")));
      await showEvents();
      await showAdvice();
      showProblems(service.problems);
    } catch (error) {
      if (!service || !error.status) showUnknown();
      showProblems([...(service?.problems ?? []), error.status ? error.message : `${NO_ANSWER}, and this page is out of date.`]);
    }
  });
}

function refilter(change) {
  Object.assign(state, { pages: [] }, change);
  refresh();
}

function follow() {
  location.hash = query();
  refilter();
}

// Sends a form's action with its token.
async function act(form, path, method, body) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${form.token.value}` };
  const request = { method, headers: new Headers(headers), body: JSON.stringify(body) };
  try {
    return await inTurn(() => api(path, request));
  } catch (error) {
    throw error.status ? error : new Error(`${NO_ANSWER}.`);
  }
}

async function applyFault(form) {
  const said = form.querySelector("output");
  try {
    const fault = {
      fault_type: form.fault_type.value,
      distance_km: decimal(form.distance_km),
      section: form.section.value || null,
      ohm: decimal(form.ohm),
    };
    await act(form, `faults?${query()}`, "POST", fault);
    Object.assign(said, { className: "muted", value: `${fault.fault_type} at ${fault.distance_km} km was sent.` });
    follow();
  } catch (error) {
    Object.assign(said, { className: "bad", value: error.message });
  }
}

const findingForm = new FindingForm($("#finding"), async (number, method, body) => {
  const { finding } = await act($("#finding"), `events/${number}/finding`, method, body);
  for (const part of ["event", "advice"]) delete state.drawn[part];
  refresh();
  return finding;
});

addEventListener("submit", (submission) => submission.preventDefault());
$("#fault").onsubmit = () => applyFault($("#fault"));
$("#follow").onclick = follow;
$("#line").onchange = () => (location.hash = new URLSearchParams({ line: $("#line").value }));
$("#status").onchange = () => refilter();
$("#stretch").onclick = () => refilter({ stretch: null });
$("#older").onclick = () => state.older !== state.pages.at(-1) && refilter({ pages: [...state.pages, state.older] });
$("#newer").onclick = () => refilter({ pages: state.pages.slice(0, -1) });
// Whoever touches an event is studying it, so the next one must not replace it.
for (const touch of ["pointerdown", "focusin"]) {
  $("#chosen").addEventListener(touch, () => {
    if (state.shown) location.hash = query({ line: state.shown.line, event: state.shown.number });
  });
}
addEventListener("hashchange", refresh);

(async () => {
  for (;;) {
    await refresh();
    await new Promise((resume) => setTimeout(resume, 1000));
  }
})();
