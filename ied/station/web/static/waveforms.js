// The terminals' waveforms on one time axis, with the fronts that were picked.
"use strict";

const QUANTITY_OF = { V: "voltage", A: "current" };

function samplesOf(channel) {
  const bytes = Uint8Array.from(atob(channel.float32), (letter) => letter.charCodeAt(0));
  return Array.from(new Float32Array(bytes.buffer), (value) => (Number.isNaN(value) ? null : value));
}

function drawMarks(plot, marks) {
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
  ctx.restore();
}

// An event is drawn again with each revision, which must not undo the reader's zoom.
let chosenZoom = {};

// Returns the charts.
function drawWaveforms(place, view) {
  const { records, layout } = view, plots = [];
  const times = records.map((record) => {
    const count = atob(record.channels[0].float32).length / 4;
    return Float64Array.from({ length: count }, (_, n) => record.start_us + (n * 1e6) / record.rate_hz);
  });
  const whole = [Math.min(...times.map((t) => t[0])), Math.max(...times.map((t) => t.at(-1)))];
  const show = ([min, max]) => plots.forEach((plot) => plot.setScale("x", { min, max }));
  const zoom = (range) => {
    chosenZoom = { number: view.event.number, range };
    show(range);
  };
  const fronts = records.flatMap((record) => record.marks.map((mark) => mark.at_us));
  const slack_us = 40e6 / Math.min(...records.map((record) => record.rate_hz));
  const first_us = Math.min(...fronts), span_us = view.lattice.end_us;
  const ranges = { "Whole record": whole };
  if (fronts.length) {
    ranges["Echoes"] = [first_us - span_us / 4 - slack_us, first_us + span_us + slack_us];
    ranges["Fronts"] = [first_us - slack_us, Math.max(...fronts) + slack_us];
  }
  const buttons = Object.entries(ranges).map(([name, range]) => {
    const button = el("button", {}, name);
    button.onclick = () => zoom(range);
    return button;
  });
  const hint = "Drag to zoom, double-click to go back. Solid rules are fronts, and dotted ones echoes.";
  const columns = layout.terminals.map((name) => el("div", {}, el("h3", {}, name)));
  if (records.length) place.append(el("div", { class: "tools" }, buttons, el("span", { class: "muted" }, hint)));
  place.append(el("div", { class: "pair" }, columns));
  columns.forEach((column, end) => {
    if (!records.some((record) => record.end === end)) column.append(el("p", { class: "muted" }, "No record."));
  });
  records.forEach((record, n) => {
    const column = columns[record.end];
    if (record.shift_us) {
      const words = `Its clock is taken to be out by ${(record.shift_us / 1e6).toFixed(6)} s.`;
      column.append(el("div", { class: "muted" }, words));
    }
    for (const [unit, quantity] of Object.entries(QUANTITY_OF)) {
      const channels = record.channels.filter((channel) => channel.unit === unit);
      if (!channels.length) continue;
      const marks = record.marks.filter((mark) => mark.quantity === quantity);
      const shown = (_, value) => (value === null ? "" : withPrefix(value, unit));
      const options = {
        height: 170,
        scales: { x: { time: false } },
        axes: [
          { size: 28, space: 70, values: (_, all) => all.map((us) => `${Number(us.toFixed(3))} µs`) },
          { size: 68, values: (_, all) => all.map((value) => withPrefix(value, unit)) },
        ],
        series: [
          { label: "µs", value: (_, us) => (us === null ? "" : us.toFixed(2)) },
          ...channels.map((c, k) => ({ label: shortened(c.name), stroke: COLOURS[k], value: shown })),
        ],
        cursor: {
          drag: { setScale: false },
          sync: { key: `event ${view.event.number}`, filters: { pub: (type) => type === "mousemove" } },
          bind: { dblclick: () => () => zoom(whole) },
        },
        hooks: {
          draw: [(plot) => drawMarks(plot, marks)],
          setSelect: [
            (plot) => {
              const { left, width } = plot.select;
              if (width > 2) zoom([left, left + width].map((x) => plot.posToVal(x, "x")));
              plot.setSelect({ left: 0, width: 0, top: 0, height: 0 }, false);
            },
          ],
        },
      };
      const holder = column.appendChild(el("div", { class: "waveform" }));
      plots.push(chart(holder, options, [times[n], ...channels.map(samplesOf)]));
    }
  });
  const kept = chosenZoom.number === view.event.number && chosenZoom.range;
  show(kept || (ranges["Echoes"] ?? whole));
  return plots;
}
