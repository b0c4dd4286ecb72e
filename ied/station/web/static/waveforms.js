// The terminals' waveforms on one time axis, with the fronts and the protection's signals.
"use strict";

const QUANTITY_OF = { V: "voltage", A: "current" };

function samplesOf(channel) {
  const bytes = Uint8Array.from(atob(channel.float32), (letter) => letter.charCodeAt(0));
  return Array.from(new Float32Array(bytes.buffer), (value) => (Number.isNaN(value) ? null : value));
}

// An element or one of its signals, with its ANSI number. A plug-in has none.
function numbered(name, ansi) {
  const element = name.split(" ")[0];
  return Object.hasOwn(ansi, element) ? `${name} (${ansi[element]})` : name;
}

// One terminal's trips that add a phase, each with all the `phases` so far and those that it `added`.
// Those that went to the breaker make one list, and those that a disarmed bridge withheld another.
function tripStepsOf(trips) {
  return [false, true].map((withheld) => {
    const steps = [];
    for (const trip of trips.filter((each) => Boolean(each.withheld) === withheld).sort((a, b) => a.time_ns - b.time_ns)) {
      const before = steps.at(-1)?.phases ?? "", added = [...trip.phases].filter((phase) => !before.includes(phase)).join("");
      const phases = [..."ABCPN"].filter((phase) => (before + added).includes(phase)).join("");
      if (added || !steps.length) steps.push({ ...trip, added, phases });
    }
    return steps;
  }).filter((steps) => steps.length);
}

function drawMarks(plot, marks, trips) {
  const { ctx, bbox } = plot, scale = devicePixelRatio;
  const rule = (at_us, colour, dashes, words, row) => {
    const x = plot.valToPos(at_us, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) return;
    ctx.strokeStyle = ctx.fillStyle = colour;
    ctx.setLineDash(dashes);
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
    ctx.textAlign = x - bbox.left > 130 * scale ? "right" : "left";
    ctx.fillText(` ${words} `, x, bbox.top + (8 + 13 * row) * scale);
  };
  ctx.save();
  ctx.lineWidth = scale;
  ctx.font = `${11 * scale}px system-ui, sans-serif`;
  marks.forEach((mark, row) => {
    for (const at_us of mark.echoes_us) rule(at_us, "#955f00", [2, 4], "", 0);
    rule(mark.at_us, "#c62828", [], `${mark.mode} ${mark.at_us.toFixed(2)} µs`, row);
  });
  // From the foot upwards, since the fronts' names can fill the chart.
  const foot = (bbox.height / scale - 16) / 13;
  tripStepsOf(trips).flat().forEach((step, n) =>
    rule(step.at_us, "#7b3fa0", [6, 3], `trip ${step.phases}${step.withheld ? " withheld" : ""}`, foot - n));
  ctx.restore();
}

// A row for each signal that rose, with a step at each of its edges.
function signalsChart(record, times, common, ansi) {
  const { signals } = record, last = times.length - 1;
  const places = [...new Set([0, last, ...signals.flatMap((s) => s.edges)])].sort((a, b) => a - b);
  const rows = signals.map((_, k) => signals.length - 1 - k);
  const steps = signals.map((s, k) => places.map((n) => rows[k] + 0.6 * (s.edges.filter((e) => e <= n).length % 2)));
  const names = (plot) => {
    const { ctx, bbox } = plot;
    ctx.save();
    Object.assign(ctx, { font: `${11 * devicePixelRatio}px system-ui, sans-serif`, textAlign: "left", fillStyle: "#222" });
    signals.forEach((s, k) => ctx.fillText(numbered(s.name, ansi), bbox.left, plot.valToPos(rows[k] + 0.3, "y", true)));
    ctx.restore();
  };
  const options = {
    ...common,
    height: 48 + 20 * signals.length,
    scales: { x: { time: false }, y: { range: [-0.2, signals.length - 0.2] } },
    axes: [common.axes[0], { size: 68, splits: [] }],
    series: [{}, ...signals.map((s) => ({
      label: s.name, stroke: /trip/i.test(s.name) ? "#c62828" : COLOURS[2], width: 2,
      paths: uPlot.paths.stepped({ align: 1 }), points: { show: false },
    }))],
    legend: { show: false },
    hooks: { ...common.hooks, draw: [names] },
  };
  return [options, [places.map((n) => times[n]), ...steps]];
}

// An event is drawn again with each revision, which must not undo the reader's zoom.
const chosenZoom = { fast: {}, recorder: {}, slow: {} };
const HEADINGS = { fast: "", recorder: "Slow records", slow: "Protection" };

// A terminal may also have records of a precursor or of the clearing. The fault's own comes first.
function awayOf(record) {
  return Math.abs(record.marks[0]?.at_us ?? 1e12 + record.start_us);
}

// Returns the charts. A slow record is a hundred times as long as a wave record, so they zoom apart.
function drawWaveforms(place, view) {
  const fastest = Math.max(...view.records.map((record) => record.rate_hz));
  const kindOf = (record) => (record.slow ? "slow" : record.rate_hz < fastest / 20 ? "recorder" : "fast");
  return Object.entries(HEADINGS).flatMap(([kind, heading]) => {
    const records = view.records.filter((record) => kindOf(record) === kind).sort((a, b) => awayOf(a) - awayOf(b));
    if (heading && !records.length) return [];
    if (heading) place.append(el("h3", {}, heading));
    return drawRecords(place, view, records, kind);
  });
}

function drawRecords(place, view, records, kind) {
  const { layout } = view, plots = [];
  const times = records.map((record) => {
    const count = atob(record.channels[0].float32).length / 4;
    return Float64Array.from({ length: count }, (_, n) => record.start_us + (n * 1e6) / record.rate_hz);
  });
  const whole = [Math.min(...times.map((t) => t[0])), Math.max(...times.map((t) => t.at(-1)))];
  const several = [];
  const show = ([min, max]) => {
    for (const [holder, t] of several) holder.hidden = t[0] > max || t.at(-1) < min;
    plots.forEach((plot) => plot.setScale("x", { min, max }));
  };
  const zoom = (range) => {
    chosenZoom[kind] = { number: view.event.number, range };
    show(range);
  };
  const firsts = layout.terminals.flatMap((_, end) => records.find((record) => record.end === end) ?? []);
  const fronts = firsts.flatMap((record) => record.marks.map((mark) => mark.at_us));
  const slack_us = 40e6 / Math.min(...records.map((record) => record.rate_hz));
  const first_us = Math.min(...fronts), span_us = view.lattice.end_us;
  const ranges = { "Whole record": whole };
  if (fronts.length) {
    ranges["Echoes"] = [first_us - span_us / 4 - slack_us, first_us + span_us + slack_us];
    ranges["Fronts"] = [first_us - slack_us, Math.max(...fronts) + slack_us];
  }
  const trips_us = records.flatMap((record) => tripStepsOf(record.trips).flat().map((step) => step.at_us));
  if (kind === "slow" && trips_us.length) ranges["Trips"] = [Math.min(0, ...trips_us) - 2e3, Math.max(...trips_us) + 5e3];
  const zoomButton = ([name, range]) => Object.assign(el("button", {}, name), { onclick: () => zoom(range) });
  const buttons = Object.entries(ranges).map(zoomButton);
  const rules = kind === "fast" ? " Solid rules are fronts, and dotted ones echoes." : "";
  const hint = `Drag to zoom, double-click to go back.${rules}`;
  const tickOf = (us) => (kind === "fast" ? `${Number(us.toFixed(3))} µs` : `${Number((us / 1e3).toFixed(3))} ms`);
  const common = {
    axes: [{ size: 28, space: 70, values: (_, all) => all.map(tickOf) }],
    cursor: {
      drag: { setScale: false },
      sync: { key: `event ${view.event.number} ${kind}`, filters: { pub: (type) => type === "mousemove" } },
      bind: { dblclick: () => () => zoom(whole) },
    },
    hooks: {
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 2) zoom([left, left + width].map((x) => plot.posToVal(x, "x")));
          plot.setSelect({ left: 0, width: 0, top: 0, height: 0 }, false);
        },
      ],
    },
  };
  const columns = layout.terminals.map((name) => el("div", {}, el("h3", {}, name)));
  if (records.length) place.append(el("div", { class: "tools" }, buttons, el("span", { class: "muted" }, hint)));
  place.append(el("div", { class: "pair" }, columns));
  columns.forEach((column, end) => {
    if (!records.some((record) => record.end === end)) column.append(el("p", { class: "muted" }, "No record."));
  });
  records.forEach((record, n) => {
    const own = records.filter((each) => each.end === record.end), column = el("div");
    if (record.shift_us && record === own.find((each) => each.shift_us === record.shift_us)) {
      const words = `Its clock is taken to be out by ${Number((record.shift_us / 1e6).toFixed(6))} s.`;
      columns[record.end].append(el("div", { class: "muted" }, words));
    }
    if (own.length > 1) {
      const range = [times[n][0], times[n].at(-1)], [from, to] = range.map((us) => (us / 1e3).toFixed(1));
      columns[record.end].append(el("div", { class: "tools" }, zoomButton([`Record from ${from} to ${to} ms`, range])));
      several.push([column, times[n]]);
    }
    columns[record.end].append(column);
    for (const [unit, quantity] of Object.entries(QUANTITY_OF)) {
      const channels = record.channels.filter((channel) => channel.unit === unit);
      if (!channels.length) continue;
      const marks = record.marks.filter((mark) => mark.quantity === quantity);
      const shown = (_, value) => (value === null ? "" : withPrefix(value, unit));
      const options = {
        ...common,
        height: 170,
        scales: { x: { time: false } },
        axes: [
          common.axes[0],
          { size: 68, values: (_, all) => all.map((value) => withPrefix(value, unit)) },
        ],
        series: [
          { label: "µs", value: (_, us) => (us === null ? "" : us.toFixed(2)) },
          ...channels.map((c, k) => ({ label: shortened(c.name), stroke: COLOURS[k], value: shown })),
        ],
        hooks: { ...common.hooks, draw: [(plot) => drawMarks(plot, marks, record.trips)] },
      };
      const holder = column.appendChild(el("div", { class: "waveform" }));
      plots.push(chart(holder, options, [times[n], ...channels.map(samplesOf)]));
    }
    // The protection's signals are on the fast record too, and are drawn once.
    if (record.signals.length && (record.slow || !view.records.some((each) => each.slow))) {
      const holder = column.appendChild(el("div", { class: "signals" }));
      plots.push(chart(holder, ...signalsChart(record, times[n], common, view.ansi)));
    }
  });
  const kept = chosenZoom[kind].number === view.event.number && chosenZoom[kind].range;
  show(kept || ((kind === "fast" && !records.some((r) => r.signals.length && r.rate_hz < 1e5) && ranges["Echoes"]) || whole));
  return plots;
}
