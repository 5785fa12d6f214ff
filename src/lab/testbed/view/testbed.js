// Draws a testbed from the totals in testbed.json. Rates are taken over the last few seconds.

import { bitRate, count, element, percent, poll, shape, show, table, tag } from "./parts.js";

const WINDOW = 4;
const SIZE = 1000;
const VIRIDIS = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"];
let history = [];

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

function withRates(state) {
  const last = history.at(-1);
  if (last && (last.title !== state.title || !(last.seconds < state.seconds))) history = [];
  history = [...history.slice(-WINDOW), state];
  const before = history[0];
  const rates = (kind, keys) =>
    state[kind].map((item, index) => {
      const rate = (key) => (item[key] - before[kind][index][key]) / (state.seconds - before.seconds) || 0;
      return { ...item, rate: Object.fromEntries(keys.map((key) => [key, rate(key)])) };
    });
  const nodes = rates("nodes", ["interests", "hits", "produced"]);
  for (const node of nodes) node.ratio = node.capacity ? node.rate.hits / node.rate.interests : NaN;
  return { nodes, links: rates("links", ["interests", "data", "bytes"]) };
}

function colour(share) {
  const scaled = share * (VIRIDIS.length - 1);
  const stop = Math.min(Math.floor(scaled), VIRIDIS.length - 2);
  return `color-mix(in srgb, ${VIRIDIS[stop + 1]} ${100 * (scaled - stop)}%, ${VIRIDIS[stop]})`;
}

function drawLink(link, nodes, most, radius) {
  const [from, to] = link.ends.map((end) => nodes[end]);
  const [[x1, y1], [x2, y2]] = [from, to].map((node) => node.place.map((part) => part * SIZE));
  const kind = link.rate.data ? "busy" : link.rate.interests ? "silent" : "";
  const width = 2 + (0.45 * radius * link.rate.bytes) / most;
  const tip = `${from.name} – ${to.name}: ${bitRate(link.rate.bytes)}, ${count(link.rate.data)} Data/s`;
  return shape("line", { x1, y1, x2, y2, class: kind, "stroke-width": width }, shape("title", {}, tip));
}

function drawNode(node, radius, top) {
  const [x, y] = node.place.map((part) => part * SIZE);
  const side = Math.min(radius, 20);
  const isRouter = node.role === "router";
  const body = isRouter
    ? shape("circle", { r: radius })
    : shape("rect", { x: -side / 2, y: -side / 2, width: side, height: side, rx: 3 });
  const tip = `${node.name}: ${node.up ? `${count(node.rate.interests)} Interests/s, ${percent(node.ratio)} hits` : "down"}`;
  const place = { transform: `translate(${x} ${y})`, class: node.up ? "" : "down" };
  const group = shape("g", place, shape("title", {}, tip), body);
  const isMeasured = node.up && Number.isFinite(node.ratio);
  if (isMeasured) body.style.fill = colour(Math.min(1, node.ratio / top));
  if (radius < 20) return group;
  if (isMeasured) {
    const ink = node.ratio / top < 0.6 ? "on-dark" : "on-light";
    group.append(shape("text", { class: ink, "font-size": 0.66 * radius }, `${Math.round(100 * node.ratio)}%`));
  }
  const below = isRouter ? radius + 14 : node.role === "clients" ? 26 : -24;
  group.append(shape("text", { class: "name", y: below, "font-size": 18 }, node.name.slice(0, 24)));
  return group;
}

function drawMap(nodes, links) {
  if (!nodes.length) return element("p", "empty", "The routers are starting.");
  if (!nodes.every((node) => node.place)) return element("p", "empty", "This network is too large to draw.");
  const places = nodes.filter((node) => node.role === "router").map((node) => node.place);
  const gap = (a) => Math.min(1, ...places.filter((b) => b !== a).map((b) => Math.hypot(a[0] - b[0], a[1] - b[1])));
  const spacing = places.map(gap).sort((a, b) => a - b)[places.length >> 2];
  const radius = Math.max(6, Math.min(32, 0.36 * spacing * SIZE));
  const top = Math.ceil(10 * Math.max(0.1, ...nodes.map((node) => node.ratio || 0))) / 10;
  show("scale-top", percent(top));

  const [left, up] = [0, 1].map((axis) => SIZE * Math.min(0, ...nodes.map((node) => node.place[axis])) - 70);
  const [right, down] = [1, 0].map((least, axis) => SIZE * Math.max(least, ...nodes.map((node) => node.place[axis])) + 70);
  const most = Math.max(1, ...links.map((link) => link.rate.bytes));
  const picture = { viewBox: `${left} ${up} ${right - left} ${down - up}`, role: "img", "aria-label": "Topology" };
  const lines = links.map((link) => drawLink(link, nodes, most, radius));
  return shape("svg", picture, ...lines, ...nodes.map((node) => drawNode(node, radius, top)));
}

function draw(state) {
  const { nodes, links } = withRates(state);
  const hits = sum(nodes, (node) => node.rate.hits);
  const chunks = hits + sum(nodes, (node) => node.rate.produced);
  const crossings = sum(links, (link) => (nodes[link.ends[1]].role === "clients" ? 0 : link.rate.data));
  show("about", state.title);
  show("chunks", count(chunks));
  show("hits", percent(hits / chunks));
  show("distance", chunks ? (crossings / chunks).toFixed(2) : "–");
  show("up", `${nodes.filter((node) => node.up).length} of ${nodes.length}`);
  show("map", drawMap(nodes, links));
  const row = (node) => [
    [node.name, node.up ? "" : tag("down", "red")],
    count(node.rate.interests),
    percent(node.ratio),
    node.capacity ? count(node.cached) : "–",
  ];
  show("routers", table(["Router", "Interests/s", "Hits", "Cached"], nodes.map(row), "None yet."));
}

poll("testbed.json", draw);
