// The map of the sensors. Shape and legend tell the health too, so that it needs no colour.
"use strict";

const HEALTH = {
  healthy: ["circle", "good"],
  offline: ["circle-open", "faint"],
  dead: ["x", "bad"],
  stuck: ["square", "bad"],
  noisy: ["diamond", "warn"],
  drifting: ["triangle-up", "warn"],
  misoriented: ["hourglass", "bad"],
};
const healthStyle = (state) => (Object.hasOwn(HEALTH, state) ? HEALTH[state] : ["hexagon", "bad"]);

const overlap = (points) =>
  points.some((a, i) => points.slice(0, i).some((b) => Math.hypot(a.u - b.u, a.v - b.v) < 0.14));

// One board as panels of points within a unit square: seen along its thinnest axis, a side at a time.
function panelsOf(name, sensors) {
  const spans = [0, 1, 2].map((k) => {
    const values = sensors.map((sensor) => sensor.position[k]);
    return { k, middle: (Math.max(...values) + Math.min(...values)) / 2, size: Math.max(...values) - Math.min(...values) };
  });
  const depth = spans.reduce((thinnest, span) => (span.size <= 1.05 * thinnest.size ? span : thinnest));
  const [across, up] = spans.filter((span) => span !== depth);
  const scale = Math.max(across.size, up.size) || 1;
  const along = (sensor, span) => (sensor.position[span.k] - span.middle) / scale;
  const points = sensors.map((sensor) => ({ sensor, u: along(sensor, across), v: along(sensor, up) }));
  const [right, top, out] = [across, up, depth].map((span) => "xyz"[span.k]);
  const axes = `${right} →  ${top} ↑`;
  if (!overlap(points)) return [{ name, side: axes, points }];
  const sides = [true, false].map((near) => ({
    name,
    side: `${near ? "+" : "−"}${out} side   ${axes}`,
    points: points.filter((point) => along(point.sensor, depth) > 0 === near),
  }));
  if (!sides.some((side) => overlap(side.points))) return sides;
  const last = Math.ceil(Math.sqrt(sensors.length)) - 1;
  const inRows = (sensor, i) => ({ sensor, u: (i % (last + 1)) / last - 0.5, v: 0.5 - Math.floor(i / (last + 1)) / last });
  return [{ name, side: "in order of number", points: sensors.map(inRows) }];
}

// Each sensor has a number, a board, a position, and a fault or null.
function drawSensors(node, sensors) {
  const boards = [...new Set(sensors.map((sensor) => sensor.board))];
  const panels = boards.flatMap((name) => panelsOf(name, sensors.filter((sensor) => sensor.board === name)));
  const columns = Math.max(1, Math.ceil(Math.sqrt(panels.length)));
  const rows = Math.max(1, Math.ceil(panels.length / columns));
  const [width, height] = [1.5, 2.0];
  const pixels = Math.min(node.clientWidth / (columns * width), (node.clientHeight - 30) / (rows * height));
  const letters = Math.max(4, Math.floor((pixels * width) / 8));
  const placed = [], shapes = [], annotations = [];
  panels.forEach(({ name, side, points }, i) => {
    const [x, y] = [(i % columns) * width, -Math.floor(i / columns) * height];
    const crowding = Math.max(4, Math.sqrt(points.length));
    const size = Math.max(6, Math.min(22, (0.62 * pixels) / crowding));
    placed.push(...points.map(({ sensor, u, v }) => ({ ...sensor, x: x + u, y: y + v, size })));
    const outline = { color: colour("line"), width: 1 };
    shapes.push({ x0: x - 0.7, x1: x + 0.7, y0: y - 0.8, y1: y + 0.68, layer: "below", line: outline, fillcolor: colour("page") });
    const short = [...name].length > letters ? `${[...name].slice(0, letters - 1).join("")}…` : name;
    const text = `<b>${literal(short)}</b>${pixels > 70 ? `<br>${side}` : ""}`;
    annotations.push({ x, y: y + 0.68, yanchor: "bottom", showarrow: false, text });
  });
  const stateOf = (sensor) => sensor.fault ?? "healthy";
  const traces = [...new Set(placed.map(stateOf))].sort().map((state) => {
    const these = placed.filter((sensor) => stateOf(sensor) === state);
    const [symbol, tone] = healthStyle(state);
    return {
      name: `${these.length} ${literal(state)}`,
      x: these.map((sensor) => sensor.x),
      y: these.map((sensor) => sensor.y),
      text: these.map((sensor) => sensor.number),
      hovertext: these.map((sensor) => literal(`IMU ${sensor.number} of ${sensor.board}: ${state}`)),
      hoverinfo: "text",
      mode: "markers+text",
      textposition: "bottom center",
      textfont: { size: 10, color: colour("text") },
      marker: { symbol, size: these.map((sensor) => sensor.size), color: colour(tone), opacity: 1 },
    };
  });
  const bare = { visible: false, fixedrange: true };
  return draw(node, traces, {
    margin: { l: 0, r: 0, t: 4, b: 26 },
    xaxis: { ...bare, range: [-width / 2, (columns - 0.5) * width] },
    yaxis: { ...bare, range: [-(rows - 1) * height - 0.85, height - 0.85], scaleanchor: "x" },
    legend: { orientation: "h", x: 0.5, xanchor: "center", y: 0, yanchor: "top", itemsizing: "constant" },
    showlegend: true,
    shapes,
    annotations,
  });
}
