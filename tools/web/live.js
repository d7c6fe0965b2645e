// The live page: asks the server for news, and draws it as fast as this browser comfortably can.
"use strict";

const ASK_MS = 100;
const RETRY_MS = 1000;
const PATIENCE_MS = 4000;
const STALE_S = { pose: 1.5, status: 3 };
const STRIP_S = 30;
const FLAG_HOLD_S = 1;
const WORLD = ["east", "north", "up"];
const FLAGS = {
  aligning: "warn",
  at_rest: "good",
  unaided: "warn",
  heading_unknown: "warn",
  position_lost: "bad",
  fix_rejected: "bad",
  gyro_saturated: "bad",
  accel_saturated: "bad",
  imu_excluded: "bad",
  free_fall: "warn",
  sign_ambiguous: "warn",
  gap: "bad",
  no_data: "bad",
};

let news = { run: "", count: 0, age: {}, status: null };
let samples = [];
let answeredAt = performance.now();
let turning = false;
const drawn = new Map();

const secondsBefore = (last, sample) => (last.device_time_ns - sample.device_time_ns) / 1e9;
const recent = (seconds) => samples.filter((sample) => secondsBefore(samples.at(-1), sample) <= seconds);
const whole = (value) => (value ?? 0).toLocaleString("en");
const rounded = (value) => String(Number(value.toPrecision(2)));
const fixed = (value, digits) => value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");

async function ask(patience = PATIENCE_MS) {
  let reached = true;
  const overdue = setTimeout(showLink, PATIENCE_MS, false);
  try {
    const reply = await fetch(`state?run=${news.run}&count=${news.count}`, { signal: AbortSignal.timeout(patience) });
    const latest = await reply.json();
    samples = (latest.run === news.run ? samples : []).concat(latest.samples).slice(-latest.kept);
    news = latest;
    noteSources(news.status?.sources ?? [], performance.now() / 1000);
    [answeredAt, patience] = [performance.now(), PATIENCE_MS];
  } catch (error) {
    reached = false;
    // The first answer holds the whole history, which a slow link needs longer for.
    if (["TimeoutError", "AbortError"].includes(error.name)) patience = Math.min(2 * patience, 16 * PATIENCE_MS);
  }
  clearTimeout(overdue);
  setTimeout(ask, reached && !document.hidden ? ASK_MS : RETRY_MS, patience);
  showLink(reached);
}

function showLink(reached) {
  const silence = (performance.now() - answeredAt) / 1000;
  const age = (topic) => (news.age[topic] ?? Infinity) + silence;
  const stale = (topic) => !reached || age(topic) > STALE_S[topic];
  const old = samples.length ? ` The pose shown is ${Math.round(age("pose"))} s old.` : "";
  let [label, cause] = ["Live", ""];
  if (!reached) {
    [label, cause] = ["No viewer", "Cannot reach arraynav view. Trying again."];
  } else if (stale("pose") && stale("status")) {
    const hint = news.ignored ? "What it sends is not arraynav's." : "Is it running, and are the keys right?";
    [label, cause] = ["No service", `Nothing from the service at ${news.endpoint}. ${hint}`];
  } else if (stale("pose")) {
    const waiting = news.status.boards.filter((board) => !board.connected);
    const states = waiting.map((board) => ` ${board.name} is ${board.state}${board.detail ? ` (${board.detail})` : ""}.`);
    [label, cause] = ["No data", `The service is running, but sends no poses.${states.join("")}`];
  }
  if (byId("link").textContent !== label) byId("link").textContent = label;
  byId("link").className = cause ? "bad" : "good";
  byId("alert").hidden = !cause;
  byId("alert").textContent = cause + old;
  document.title = `${label} · arraynav`;
  document.body.classList.toggle("no-pose", stale("pose"));
  document.body.classList.toggle("no-status", stale("status"));
}

const flowing = () => samples.length > 0 && news.age.pose < STALE_S.pose;

function poseRate() {
  const [first, last] = [recent(2)[0], samples.at(-1)];
  return flowing() && first !== last ? `${whole(Math.round((last.seq - first.seq) / secondsBefore(last, first)))} Hz` : "–";
}

// The filter's last word on a sensor means nothing once its board has gone.
function sensorsNow() {
  const gone = new Set(news.status.boards.filter((board) => !board.connected).map((board) => board.name));
  return news.status.sensors.map((sensor) => (gone.has(sensor.board) ? { ...sensor, fault: "offline" } : sensor));
}

// The map is drawn again only when this changes, so it holds the stated positions and no figure that moves.
const sensorMap = () => sensorsNow().map(({ number, board, position, fault }) => ({ number, board, position, fault }));

function alignmentRow({ number, position, alignment, accel_noise, gyro_noise }) {
  const numbers = (values, unit) => [values].flat().map((value) => fixed(value * unit, 1)).join(" ");
  const found = (key, unit) => `${numbers(alignment[key], unit)} ± ${rounded(unit * Math.max(...[alignment[`${key}_std`]].flat()))}`;
  const noise = (value, unit) => (value == null ? "–" : rounded(value * unit));
  const placed = alignment
    ? [found("lag_s", 1e3), found("rotation", DEGREES), found("position", 1e3)]
    : ["as stated", "as stated", numbers(position, 1e3)];
  return [String(number), ...placed, noise(accel_noise, 1), noise(gyro_noise, DEGREES)];
}

function showStatus() {
  const { frames, dropped_frames, checksum_errors, tick_us, fixes, sensors, boards, model } = news.status;
  const unused = sensorsNow().filter((sensor) => sensor.fault);
  const faulty = unused.filter((sensor) => sensor.fault !== "offline");
  byId("source").textContent = [news.endpoint, model && `${model} model`].filter(Boolean).join(" · ");
  fillTiles(byId("tiles"), [
    ["Poses", poseRate(), `${whole(frames)} frames`],
    ["Tick, median", `${whole(Math.round(tick_us.p50 ?? 0))} µs`, `99% within ${whole(Math.round(tick_us.p99 ?? 0))} µs`],
    ["Dropped frames", whole(dropped_frames), `${whole(checksum_errors)} checksum errors`],
    ["Position fixes", whole(fixes.accepted), `${whole(fixes.rejected)} rejected, ${whole(fixes.late)} late`],
    ["Sensors in use", `${sensors.length - unused.length} of ${sensors.length}`, `${faulty.length} left out`],
    ["Speed", flowing() ? `${fixed(Math.hypot(...samples.at(-1).velocity), 2)} m/s` : "–"],
  ]);
  byId("faults").textContent = faulty.map((sensor) => `IMU ${sensor.number} is ${sensor.fault}.`).join(" ");
  fillTable(
    byId("alignment"),
    ["IMU", "Lag, ms", "Rotation, °", "Position, mm", "Accel noise, m/s²", "Gyro noise, °/s"],
    sensors.map(alignmentRow),
  );
  fillTable(
    byId("boards"),
    ["Name", "State", "Model", "Port", "Frames", "Dropped", "Checksum errors"],
    boards.map((board) => [
      board.name,
      [board.state, board.connected ? "good" : "bad"],
      board.model,
      board.port ?? "",
      ...[board.frames, board.dropped_frames, board.checksum_errors].map(whole),
    ]),
  );
}

function showNumbers(pose) {
  const raised = new Set(recent(FLAG_HOLD_S).flatMap((sample) => sample.flags));
  const chip = (name) => element("li", raised.has(name) ? `on ${FLAGS[name] ?? "warn"}` : "", name.replaceAll("_", " "));
  byId("flags").replaceChildren(...[...new Set([...Object.keys(FLAGS), ...raised])].map(chip));
  // The deviations are about the world's axes, so roll and pitch share that of the tilt.
  const [aboutEast, aboutNorth, aboutUp] = pose.orientation_std;
  const spread = [Math.max(aboutEast, aboutNorth), Math.max(aboutEast, aboutNorth), aboutUp];
  const angle = (value, k) => [["roll", "pitch", "yaw"][k], `${fixed(value, 1)}°`, `± ${rounded(spread[k] * DEGREES)}°`];
  fillTiles(byId("angles"), rollPitchYaw(pose.orientation).map(angle));
  const place = (value, k) => [WORLD[k], `${fixed(value, 2)} m`, `± ${rounded(pose.position_std[k])} m`];
  fillTiles(byId("position"), pose.position.map(place));
}

function drawTrack(pose) {
  const region = (sample) => [...sample.position.slice(0, 2), ...sample.position_std.slice(0, 2), sample.correlation];
  // Counted from the run's start, so that a region stays where it was first drawn.
  const every = 2 ** Math.max(5, Math.ceil(Math.log2(samples.length / 24)));
  const marked = (sample, i) => (news.count - samples.length + i) % every === 0 && !sample.flags.includes("aligning");
  const [east, north] = [0, 1].map((k) => samples.map((sample) => sample.position[k]));
  const traces = [
    ellipses(samples.filter(marked).map(region), 0.08, { showlegend: false, legendgroup: "regions" }),
    line("track", east, north, "accent"),
    ellipses([region(pose)], 0.25, { name: "95% region", legendgroup: "regions" }),
    { name: "now", x: east.slice(-1), y: north.slice(-1), mode: "markers", marker: { color: colour("text"), size: 6 } },
  ];
  return draw(byId("track"), traces, mapLayout(), true);
}

function drawStrip(id, field, names, scale, yaxis = {}) {
  const shown = recent(STRIP_S);
  const times = shown.map((sample) => -secondsBefore(shown.at(-1), sample));
  const traces = names.map((name, k) => line(name, times, shown.map((sample) => sample[field][k] * scale), AXIS_COLOURS[k]));
  return draw(byId(id), traces, { xaxis: axis({ range: [-STRIP_S, 0], ticksuffix: " s" }), yaxis: axis(yaxis), hovermode: false });
}

// Each part is [the least milliseconds between drawings, what it depends on, how to draw it].
const latest = () => samples.length && `${news.run} ${news.count}`;
const PARTS = [
  [400, () => news.status && JSON.stringify(news.status) + latest() + flowing(), showStatus],
  [400, () => news.status && JSON.stringify(sensorMap()), () => drawSensors(byId("sensors"), sensorMap())],
  [400, () => news.status && JSON.stringify(news.status), () => showSources(news.status, news.units, performance.now() / 1000)],
  [150, latest, () => showNumbers(samples.at(-1))],
  [0, () => !turning && samples.at(-1)?.orientation.map((part) => part.toFixed(3)).join(), () => drawScene(byId("scene"), samples.at(-1).orientation)],
  [200, latest, () => drawTrack(samples.at(-1))],
  [250, latest, () => drawStrip("rates", "angular_velocity", AXIS_COLOURS, DEGREES)],
  [250, latest, () => drawStrip("velocity", "velocity", WORLD, 1)],
  [250, latest, () => drawStrip("deviation", "position_std", WORLD, 1, { rangemode: "tozero" })],
];

function paint() {
  const began = performance.now();
  try {
    for (const part of PARTS) {
      const [interval, source, show] = part;
      const last = drawn.get(part);
      if (last && began - last.at < interval) continue;
      const from = source();
      if (from && from !== last?.from) {
        drawn.set(part, { from, at: began });
        show();
      }
    }
  } finally {
    // Resting as long as the drawing took keeps a slow phone responsive.
    setTimeout(() => requestAnimationFrame(paint), Math.max(30, performance.now() - began));
  }
}

// Drawing the scene would put the camera back under the hand that is moving it.
byId("scene").addEventListener("pointerdown", () => (turning = true), true);
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => setTimeout(() => (turning = false), 100), true);
addEventListener("resize", () => drawn.clear());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawn.clear());
ask();
paint();
