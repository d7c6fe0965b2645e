// Draws the parts of a report that sections.py describes.
"use strict";

const unpacked = (text) => Array.from(new Float64Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer));
const report = JSON.parse(byId("data").textContent, (_, value) => (typeof value?.float64 === "string" ? unpacked(value.float64) : value));

const toneOf = (series, k) => AXIS_COLOURS[(series.tone ?? k) % 3];
const timeAxis = () => axis({ range: [0, report.seconds || 1], ticksuffix: " s", zeroline: false });

function overTime(node, traces, yaxis = {}, more = {}) {
  const named = traces.filter((trace) => trace.showlegend !== false).length;
  return draw(node, traces, { xaxis: timeAxis(), yaxis: axis(yaxis), showlegend: named > 1, ...more }, true);
}

function lines(series) {
  const bands = series.flatMap((one, k) => {
    if (!one.band) return [];
    const { x, low, high } = one.band;
    const edge = { x, mode: "lines", line: { width: 0, simplify: false }, hoverinfo: "skip", showlegend: false, legendgroup: one.name };
    return [{ ...edge, y: low }, { ...edge, y: high, fill: "tonexty", fillcolor: pale(toneOf(one, k), Math.min(0.17, 0.3 / series.length)) }];
  });
  const curves = series.map((one, k) => line(one.name, one.x, one.y, toneOf(one, k), { legendgroup: one.name }));
  curves.forEach((curve, k) => (curve.line.dash = ["solid", "dash", "dot"][Math.floor(k / 3)]));
  return [...bands, ...curves];
}

const quantile = (values, share) => [...values].sort((a, b) => a - b)[Math.floor(share * (values.length - 1))];

// An angle's error means nothing while its bounds span the whole circle, as before the heading is found.
function known({ x, y, band }) {
  const from = band.x[band.high.findLastIndex((bound) => bound > 180) + 1];
  const later = y.filter((_, i) => x[i] >= from);
  return later.length > y.length / 2 ? later : y;
}

// The first pose is the origin by definition, and its tiny deviation would squash the rest.
function logRange(series) {
  const values = series.flatMap(({ y }) => y).filter((value) => value > 0 && value < Infinity);
  return values.length ? { range: [Math.log10(quantile(values, 0.02) / 2), Math.log10(quantile(values, 1) * 2)] } : {};
}

// The wide bounds of the first moments would flatten all that follows. Every known value stays in view.
function settledRange(series, unit) {
  if (!series.some((one) => one.band)) return {};
  const ends = series.flatMap((one) => {
    const y = unit === "degrees" ? known(one) : one.y;
    return [quantile(y, 0), quantile(y, 1), quantile(one.band.low, 0.25), quantile(one.band.high, 0.75)];
  });
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  return high > low ? { range: [low - 0.15 * (high - low), high + 0.15 * (high - low)] } : {};
}

// A line is broken where an angle passes from 180 to -180.
function unjoined({ name, x, y }) {
  const points = y.flatMap((value, i) => (Math.abs(value - y[i - 1]) > 270 ? [[null, null], [x[i], value]] : [[x[i], value]]));
  return { name, x: points.map((point) => point[0]), y: points.map((point) => point[1]) };
}

const CHARTS = {
  lines: (node, { series, unit }) => overTime(node, lines(series), settledRange(series, unit)),
  log: (node, { series }) => overTime(node, lines(series), { type: "log", minorloglabels: "complete", exponentformat: "none", ...logRange(series) }),
  angles: (node, { series }) => overTime(node, lines(series.map(unjoined))),
  steps: (node, { series: [{ name, x, y }] }) => overTime(node, [line(name, x, y, "accent")], { rangemode: "tozero" }),
  sensors: (node, { sensors }) => drawSensors(node, sensors),

  track(node, { series: [estimate, truth], regions }) {
    const end = (name, at, symbol) => ({
      name,
      x: [estimate.x.at(at)],
      y: [estimate.y.at(at)],
      mode: "markers",
      marker: { symbol, size: 9, color: colour("text") },
    });
    const traces = [
      ellipses(regions.map((region) => [...region, 0]), 0.1, { name: "95% region" }),
      line("estimate", estimate.x, estimate.y, "accent"),
      ...(truth ? [line("truth", truth.x, truth.y, "text", { line: { color: colour("text"), width: 1, dash: "dot" } })] : []),
      end("start", 0, "circle-open"),
      end("end", -1, "square"),
    ];
    return draw(node, traces, mapLayout(), true);
  },

  innovations(node, { series, rejected }) {
    const dots = (name, { x, y }, tone, symbol, size) => ({ name, x, y, mode: "markers", marker: { color: colour(tone), symbol, size } });
    const traces = series.map((one, k) => dots(one.name, one, AXIS_COLOURS[k], ["circle", "square", "diamond"][k], 4));
    traces.push(dots("rejected", rejected, "bad", "x", 9));
    return overTime(node, traces, {}, { shapes: [usualBand()] });
  },

  // Each span is [lane, kind, start, stop]. Its outline keeps the briefest one visible.
  spans(node, { spans }) {
    const traces = [...new Set(spans.map((span) => span[1]))].map((kind) => {
      const these = spans.filter((span) => span[1] === kind);
      const tone = colour(Object.hasOwn(HEALTH, kind) ? HEALTH[kind][1] : "accent");
      return {
        type: "bar",
        orientation: "h",
        y: these.map((span) => span[0]),
        base: these.map((span) => span[2]),
        x: these.map((span) => span[3] - span[2]),
        width: 0.6,
        text: these.map(([lane]) => (lane === kind ? "" : kind)),
        textposition: "auto",
        hovertext: these.map(([, , start, stop]) => `${kind}, ${start.toFixed(2)} to ${stop.toFixed(2)} s`),
        hoverinfo: "text",
        marker: { color: tone, line: { color: tone, width: 1.5 } },
      };
    });
    const yaxis = { type: "category", autorange: "reversed", dtick: 1, ticksuffix: " ", fixedrange: true };
    return overTime(node, traces, yaxis, { barmode: "overlay", showlegend: false });
  },
};

function build(part) {
  if (part.kind === "heading") return [element("h2", "", part.title), ...(part.note ? [element("p", "note", part.note)] : [])];
  if (part.kind === "tiles") {
    const list = element("dl", "tiles");
    fillTiles(list, part.entries);
    return [list];
  }
  const card = element("section", `card ${part.width}`, element("h3", "", part.title, element("small", "", part.unit)));
  if (part.kind === "table") {
    const table = element("table");
    fillTable(table, part.head, part.rows);
    card.append(element("div", "scroll", table));
  } else if (part.spans?.length === 0) {
    card.append(element("p", "note", part.empty));
  } else {
    part.node = card.appendChild(element("div", part.tall ? "plot tall" : "plot"));
    if (part.spans) part.node.style.height = `${60 + 28 * new Set(part.spans.map((span) => span[0])).size}px`;
  }
  return [card];
}

async function drawAll() {
  for (const part of report.parts.filter((part) => part.node)) {
    await CHARTS[part.kind](part.node, part);
    await new Promise((resume) => setTimeout(resume)); // The top can be read while the rest is drawn.
  }
  document.querySelector("main").removeAttribute("aria-busy");
}

document.querySelector("main").append(...report.parts.flatMap(build));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll();
