// The board's orientation in 3D.
"use strict";

function worldFromBody([x, y, z, w]) {
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
    [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
    [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
  ];
}

// In degrees, for a rotation Rz(yaw) Ry(pitch) Rx(roll).
function rollPitchYaw(orientation) {
  const r = worldFromBody(orientation);
  const pitch = Math.atan2(-r[2][0], Math.hypot(r[0][0], r[1][0]));
  return [Math.atan2(r[2][1], r[2][2]), pitch, Math.atan2(r[1][0], r[0][0])].map((angle) => angle * DEGREES);
}

const coordinates = (points) => Object.fromEntries(["x", "y", "z"].map((name, k) => [name, points.map((p) => p[k])]));

const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl"));

function drawScene(node, orientation) {
  if (!HAS_WEBGL) return node.replaceChildren(element("p", "note", "The 3D view needs WebGL, which this browser lacks."));
  const r = worldFromBody(orientation);
  const turned = (points) => coordinates(points.map((p) => r.map((row) => row[0] * p[0] + row[1] * p[1] + row[2] * p[2])));
  const corners = [...Array(8).keys()].map((n) => [n & 1 ? 0.7 : -0.7, n & 2 ? 0.45 : -0.45, n & 4 ? 0.04 : -0.04]);
  const board = {
    type: "mesh3d",
    ...turned(corners),
    i: [0, 0, 4, 4, 0, 0, 2, 2, 0, 0, 1, 1],
    j: [2, 3, 5, 7, 1, 5, 6, 7, 4, 6, 3, 7],
    k: [3, 1, 7, 6, 5, 4, 7, 3, 6, 2, 7, 5],
    color: colour("board"),
    flatshading: true,
    lighting: { ambient: 0.7, diffuse: 0.5, specular: 0 },
  };
  const tips = [[1, 0, 0], [0, 0.85, 0], [0, 0, 0.75]];
  const arms = tips.map((tip, k) => ({
    type: "scatter3d",
    ...turned([[0, 0, 0], tip]),
    mode: "lines",
    line: { color: colour(AXIS_COLOURS[k]), width: 8 },
  }));
  const circle = [...Array(49).keys()].map((n) => [Math.cos((n * Math.PI) / 24), Math.sin((n * Math.PI) / 24), 0]);
  const gap = [null, null, null];
  const horizon = {
    type: "scatter3d",
    ...coordinates([...circle, [-1, 0, 0], gap, [0, -1, 0], [0, 1, 0]].map((p) => p.map((v) => v && 1.15 * v))),
    mode: "lines",
    line: { color: colour("faint"), width: 1.5 },
  };
  const label = (text, [x, y, z], tone) => ({ text, x, y, z, showarrow: false, font: { size: 13, color: colour(tone) } });
  const ends = turned(tips.map((tip) => tip.map((v) => 1.13 * v)));
  const annotations = [
    label("E", [1.26, 0, 0], "faint"),
    label("N", [0, 1.3, 0], "faint"),
    ...AXIS_COLOURS.map((name, k) => label(`<b>${name}</b>`, [ends.x[k], ends.y[k], ends.z[k]], name)),
  ];
  const bare = () => ({ visible: false, range: [-1.4, 1.4] });
  const camera = node.layout?.scene?.camera ?? { eye: { x: 0.42, y: -0.98, z: 0.55 } };
  return draw(node, [board, horizon, ...arms], {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: false,
    scene: {
      xaxis: bare(),
      yaxis: bare(),
      zaxis: bare(),
      aspectmode: "cube",
      dragmode: "turntable",
      hovermode: false,
      camera,
      annotations,
    },
  });
}
