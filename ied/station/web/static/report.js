// The report as one file: a few events in full, or a table of many with the chosen one below it.
"use strict";

const MOST_IN_FULL = 4;

function showReport(main) {
  const [events, views] = ["event", "view"].map((kind) => [...document.querySelectorAll(`script[data-kind=${kind}]`)]);
  const card = () => main.appendChild(el("section", { class: "card" }));
  const parsed = (script) => JSON.parse(script.textContent);
  if (views.length <= MOST_IN_FULL) {
    for (const view of views) showEvent(card(), parsed(view));
    return;
  }
  const [list, chosen] = [card(), card()];
  let charts = [];
  const choose = (n) => {
    charts.forEach((plot) => plot.destroy());
    rows.forEach((row, k) => row.classList.toggle("chosen", k === n));
    charts = showEvent(chosen, parsed(views[n]));
  };
  const rows = events.map(parsed).map((event, n) => {
    const cells = [event.number, event.time.slice(0, 23).replace("T", " "), pill(event.status), event.fault_type,
      event.distance_km === null ? "" : verdictOf(event), event.section, devicesOf(event)];
    const row = el("tr", { tabindex: 0 }, cells.map((cell) => el("td", {}, cell)));
    row.onclick = () => choose(n);
    row.onkeydown = ({ key }) => key === "Enter" && choose(n);
    return row;
  });
  const head = ["No.", "Time (UTC)", "Status", "Type", "Distance", "Section", "Installed devices"];
  list.append(
    el("h2", {}, `${rows.length} events`),
    el("div", { class: "scroll listing" },
      el("table", { id: "events" }, el("thead", {}, el("tr", {}, head.map((name) => el("th", {}, name)))), el("tbody", {}, rows))),
  );
  choose(0);
}

showReport(document.querySelector("main"));
