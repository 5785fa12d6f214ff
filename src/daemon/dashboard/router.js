// The page of one router. Rates are differences between successive snapshots.

import { drawNeighbours, drawTrouble, heard, milliseconds, state } from "./neighbours.js";
import { drawRouting } from "./map.js";
import { bar, bitRate, bytes, chart, count, duration, element, percent, poll, show, table, tag } from "./parts.js";

const HISTORY_SECONDS = 120;
const MANAGEMENT_FACE = 1;
const FIRST_REAL_FACE = 256;

let previous = null;
let history = [];

const code = (text) => element("code", "", text);
const words = (name) => name.replaceAll("_", " ").replace(/^(pit|tfib)\b/, (table) => table.toUpperCase());
const sum = (counters) => Object.values(counters).reduce((total, value) => total + value, 0);

function drawTotals(now, rate) {
  const { cache } = now;
  show("name", now.name);
  document.title = `${now.trouble.length ? "⚠ " : ""}${now.name} · namefwd`;
  show("about", `version ${now.version} · up ${duration(now.uptime_seconds)} · ${now.workers} worker${now.workers === 1 ? "" : "s"}`);
  show("interests", `${count(rate((s) => s.in_interests))}/s`);
  show("interests-note", `${count(now.in_interests)} since start, ${count(now.unsatisfied_interests)} unanswered`);
  show("data", `${count(rate((s) => s.out_data))}/s`);
  show("data-note", `${bitRate(rate((s) => s.out_bytes))} out, ${bitRate(rate((s) => s.in_bytes))} in`);
  show("hits", percent(history.at(-1)?.recent));
  show("hits-note", `${percent(cache.hits / (cache.hits + cache.misses))} since start`);
  const byBytes = cache.capacity_bytes !== null;
  const [used, room] = byBytes ? [cache.bytes, cache.capacity_bytes] : [cache.entries, cache.capacity_packets];
  show("cache", room ? `${percent(used / room)} full` : "off");
  show("cache-note", `${byBytes ? bytes(room) : `${count(room)} packets`} · ${cache.admission} · ${cache.replacement}`);
}

function drawDisk({ disk }, rate) {
  document.getElementById("disk-card").hidden = !disk;
  if (!disk) return;
  const each = (key) => rate((s) => s.disk?.[key]);
  const faults = Object.entries(disk.faults).filter(([, total]) => total).map(([kind, total]) => tag(`${count(total)} ${words(kind)}`, "red"));
  const row = [
    `${bytes(disk.bytes)} of ${bytes(disk.capacity_bytes)}`,
    bar(disk.bytes / disk.capacity_bytes, "green"),
    count(disk.entries),
    bytes(disk.index_bytes),
    `${count(each("hits"))}/s`,
    percent(disk.hits / (disk.hits + disk.misses)),
    `${bytes(each("read_bytes"))}/s`,
    `${bytes(each("written_bytes"))}/s`,
    faults.length ? faults : "none",
  ];
  show("disk", table(["Holds", "", "Packets", "Index", "Hits", "Of memory misses", "Read", "Written", "Faults"], [row]));
  show("disk-note", `${disk.path} · ${disk.admission}${disk.loading ? " · loading" : ""}`);
}

function remember(now, rate) {
  const hits = rate((s) => s.cache.hits);
  history = history.filter((sample) => now.uptime_seconds - sample.time < HISTORY_SECONDS);
  history.push({
    time: now.uptime_seconds,
    interests: rate((s) => s.in_interests),
    upstream: rate((s) => s.out_interests),
    data: rate((s) => s.out_data),
    drops: rate((s) => sum(s.drops)),
    recent: hits / (hits + rate((s) => s.cache.misses)),
    overall: now.cache.hits / (now.cache.hits + now.cache.misses),
  });
}

function drawCharts() {
  const traffic = [
    { key: "interests", label: "Interests in", colour: "blue" },
    { key: "data", label: "Data out", colour: "green" },
    { key: "upstream", label: "Interests out", colour: "amber" },
    { key: "drops", label: "drops", colour: "red" },
  ];
  chart("traffic-chart", history, traffic, count);
  const ratios = [
    { key: "recent", label: "each second", colour: "green" },
    { key: "overall", label: "since start", colour: "blue" },
  ];
  chart("hit-chart", history, ratios, percent, 1);
}

function drawLists(now, rate) {
  const prefixes = now.top_prefixes.map(({ prefix, share }) => [code(prefix), bar(share, "blue"), percent(share)]);
  show("prefixes", table(["Prefix", "", "Share"], prefixes, "No Interests lately"));

  const events = (s) => ({ ...s.drops, ...s.link_events, ...s.limit_events });
  const seen = Object.entries(events(now)).filter(([, total]) => total).sort((a, b) => b[1] - a[1]);
  const dropRows = seen.map(([reason, total]) => [words(reason), count(rate((s) => events(s)[reason])), count(total)]);
  show("drops", table(["Reason", "Per second", "Total"], dropRows, "Nothing dropped"));

  const tables = Object.entries(now.tables).map(([name, { size, limit }]) => {
    const format = name.endsWith("bytes") ? bytes : count;
    return [words(name), bar(size / limit, size > 0.9 * limit ? "red" : "green"), format(size), format(limit)];
  });
  show("tables", table(["Table", "", "Size", "Limit"], tables));
}

function drawFaces(now, growth) {
  const downFirst = now.face_list.filter((face) => face.id >= FIRST_REAL_FACE).sort((a, b) => a.up - b.up);
  const rows = downFirst.map((face) => {
    const rate = (key) => growth(face, key);
    const both = (kind) => `${count(rate(`in_${kind}`))} / ${count(rate(`out_${kind}`))}`;
    const title = [element("span", "muted", `${face.id} `), code(face.remote)];
    if (face.name) title.push(tag(face.name, "blue"));
    if (face.on_demand) title.push(tag(face.is_local ? "application" : "on demand"));
    if (face.price !== null) title.push(tag(`price ${face.price}`, "amber"));
    const health = [heard(face.last_heard_ms), milliseconds(face.rtt_ms), count(face.timeouts), count(face.send_errors)];
    return [title, tag(state(face), face.up ? "green" : "red"), ...health, both("interests"), both("data"), bitRate(rate("in_bytes")), bitRate(rate("out_bytes"))];
  });
  const health = ["State", "Heard", "Round trip", "Time-outs", "Send errors"];
  show("faces", table(["Face", ...health, "Interests/s in / out", "Data/s in / out", "In", "Out"], rows, "Nobody is connected"));
  show("faces-note", now.faces > now.face_list.length ? `${now.face_list.length} of ${now.faces}` : "");
}

function drawRoutes(now) {
  const names = new Map(now.face_list.map((face) => [face.id, face.name]));
  names.set(MANAGEMENT_FACE, "management");
  const down = new Set(now.face_list.filter((face) => !face.up).map((face) => face.id));
  const hop = ({ face, cost }) =>
    element("div", "", names.get(face) ?? `face ${face}`, down.has(face) ? tag("down", "red") : "", element("span", "muted", ` cost ${cost}`));
  const rows = now.route_list.map((route) => [[code(route.prefix), tag(route.strategy)], route.next_hops.map(hop)]);
  show("routes", table(["Prefix", "Next hops"], rows, "No routes"));
  show("routes-note", now.fib_entries > now.route_list.length ? `${now.route_list.length} of ${count(now.fib_entries)}` : "");
}

poll("status.json", (now) => {
  // After a restart the counters start again.
  if (previous?.started_unix_ms !== now.started_unix_ms) [previous, history] = [now, []];
  const seconds = now.uptime_seconds - previous.uptime_seconds;
  const rate = (pick) => Math.max(0, pick(now) - pick(previous)) / seconds || 0;
  if (seconds > 0) remember(now, rate);
  const earlier = new Map(previous.face_list.map((face) => [face.id, face]));
  const growth = (face, key) => (face[key] - (earlier.get(face.id) ?? face)[key]) / seconds || 0;
  drawTrouble(now);
  drawNeighbours(now, growth);
  drawTotals(now, rate);
  drawDisk(now, rate);
  drawCharts();
  drawLists(now, rate);
  drawFaces(now, growth);
  drawRoutes(now);
  drawRouting(now.routing);
  previous = now;
});
