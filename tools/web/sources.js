// The live page's aiding sources: their counts, and a strip of their innovations and rejections.
"use strict";

const SOURCE_TONES = ["z", "y", "x", "accent", "warn", "text"];
const SOURCE_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down"];

// By source: its last entry, and the points [seconds, deviations, whether any was rejected] since.
let histories = new Map();

const sourceLabel = ({ kind, name }) => kind.replaceAll("_", " ") + (name === kind ? "" : `: ${name}`);

function worstAxis({ innovation }) {
  const sizes = innovation?.value.flatMap((value, k) => (value !== null && innovation.std[k] ? [value / innovation.std[k]] : []));
  return sizes?.length ? sizes.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a)) : null;
}

function noteSources(sources, seconds) {
  const next = (source) => {
    const { last = source, points = [] } = histories.get(sourceLabel(source)) ?? {};
    const isNew = source.innovation?.time_ns !== last.innovation?.time_ns && worstAxis(source) !== null;
    if (isNew) points.push([seconds, worstAxis(source), source.rejected > last.rejected]);
    return [sourceLabel(source), { last: source, points: points.filter(([at]) => seconds - at <= STRIP_S) }];
  };
  histories = new Map(sources.map(next));
}

function estimatesText(estimates, units) {
  const text = ([name, { value, std }]) => {
    const [unit, scale] = Object.hasOwn(units, name) ? units[name] : ["", 1];
    // Digits far below the deviation mean nothing.
    const decimals = Math.min(12, Math.max(0, 1 - Math.floor(Math.log10(std * scale)) || 0));
    return `${name.replaceAll("_", " ")} ${Number((value * scale).toFixed(decimals))} ± ${rounded(std * scale)} ${unit}`.trim();
  };
  return Object.entries(estimates).map(text).join(", ");
}

function showSources({ sources, mounting }, units, seconds) {
  byId("aiding").hidden = !sources.length && !mounting;
  if (byId("aiding").hidden) return;
  byId("mounting").textContent = mounting ? `Mounting: ${estimatesText(mounting, units)}` : "";
  const traces = [];
  const rejected = { name: "rejections", x: [], y: [], mode: "markers", marker: { color: colour("bad"), symbol: "x-thin-open", size: 13 } };
  const rows = sources.map((source, k) => {
    const { points } = histories.get(sourceLabel(source));
    const marker = { color: colour(SOURCE_TONES[k % SOURCE_TONES.length]), symbol: SOURCE_SYMBOLS[k % SOURCE_SYMBOLS.length], size: 6 };
    traces.push({ name: literal(sourceLabel(source)), x: points.map(([at]) => at - seconds), y: points.map((point) => point[1]), mode: "markers", marker });
    const refused = points.filter((point) => point[2]);
    rejected.x.push(...refused.map(([at]) => at - seconds));
    rejected.y.push(...refused.map((point) => point[1]));
    return [
      source.name,
      source.kind.replaceAll("_", " "),
      whole(source.accepted),
      [whole(source.rejected), refused.length ? "bad" : ""],
      ...[source.late, source.invalid, source.resets].map(whole),
      worstAxis(source) === null ? "–" : fixed(worstAxis(source), 1),
      estimatesText(source.estimates, units),
    ];
  });
  fillTable(byId("sources"), ["Name", "Kind", "Accepted", "Rejected", "Late", "Invalid", "Resets", "Innovation", "Estimates"], rows);
  const xaxis = axis({ range: [-STRIP_S, 0], ticksuffix: " s" });
  return draw(byId("innovations"), [...traces, rejected], { xaxis, yaxis: axis(), showlegend: true, hovermode: false, shapes: [usualBand()] });
}
