// What the live page and the report share: elements, numbers, and the look of a chart.
"use strict";

const DEGREES = 180 / Math.PI;
const AXIS_COLOURS = ["x", "y", "z"];
const RADIUS_95 = Math.sqrt(-2 * Math.log(0.05)); // in deviations, of a normal distribution in a plane

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function pale(name, opacity) {
  const hex = colour(name);
  return `rgba(${[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))},${opacity})`;
}

// Plotly reads its labels as HTML, so every text from outside passes through here.
const literal = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

// Strings among the children become text, never markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Each entry is [label, value, remark].
function fillTiles(list, entries) {
  const tile = ([label, value, remark]) =>
    element("div", "", element("dt", "", label), element("dd", "", value, element("small", "", remark ?? "")));
  list.replaceChildren(...entries.map(tile));
}

// A cell is a text, or [text, tone].
function fillTable(table, head, rows) {
  const cell = (item) => (Array.isArray(item) ? element("td", item[1], item[0]) : element("td", "", item));
  table.replaceChildren(
    element("tr", "", ...head.map((name) => element("th", "", name))),
    ...rows.map((row) => element("tr", "", ...row.map(cell))),
  );
}

function axis(more = {}) {
  return { gridcolor: colour("grid"), zerolinecolor: colour("line"), automargin: true, ...more };
}

const titled = (text) => ({ title: { text, standoff: 6 } });

// `tools` adds zooming. Without them, a chart lets a finger scroll the page.
function draw(node, traces, layout, tools = false) {
  const common = {
    margin: { l: 44, r: 8, t: 26, b: 24 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "system-ui, sans-serif", size: 11, color: colour("faint") },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    modebar: { bgcolor: "rgba(0,0,0,0)", color: colour("faint"), activecolor: colour("text") },
    dragmode: tools && !matchMedia("(pointer: coarse)").matches ? "zoom" : false,
    uirevision: "kept",
  };
  return Plotly.react(node, traces, { ...common, ...layout }, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    scrollZoom: false,
    displayModeBar: tools ? "hover" : false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  });
}

function line(name, x, y, tone, more = {}) {
  return { name, x, y, mode: "lines", line: { color: colour(tone), width: 1.5 }, ...more };
}

// The 95% regions of some places, each [east, north, east's deviation, north's deviation, correlation].
function ellipses(places, opacity, more) {
  const x = [], y = [];
  for (const [east, north, eastStd, northStd, correlation] of places) {
    const lag = Math.acos(correlation);
    for (let angle = 0; angle < 6.3; angle += Math.PI / 16) {
      x.push(east + RADIUS_95 * eastStd * Math.cos(angle));
      y.push(north + RADIUS_95 * northStd * Math.cos(angle - lag));
    }
    x.push(null);
    y.push(null);
  }
  const outline = { color: pale("x", 3 * opacity), width: 1 };
  return { x, y, mode: "lines", fill: "toself", fillcolor: pale("x", opacity), line: outline, hoverinfo: "skip", ...more };
}

// Three deviations either way, within which an honest source's innovations stay.
const usualBand = () => ({ xref: "paper", x0: 0, x1: 1, y0: -3, y1: 3, layer: "below", line: { width: 0 }, fillcolor: pale("accent", 0.1) });

function mapLayout() {
  return {
    xaxis: axis(titled("east, m")),
    yaxis: axis({ ...titled("north, m"), scaleanchor: "x" }),
    showlegend: true,
  };
}
