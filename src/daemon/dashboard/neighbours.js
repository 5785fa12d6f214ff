// What is wrong, and a picture of the router with the state of each link to a neighbour.

import { count, duration, element, shape, show } from "./parts.js";

const MAX_DRAWN = 16;
const MAX_TROUBLES = 6;
const ROW = 54;
const LABEL_WIDTH = 290;

export const milliseconds = (ms) => (ms === null ? "–" : ms < 1000 ? `${Number(ms.toPrecision(ms < 100 ? 2 : 3))} ms` : `${(ms / 1000).toFixed(1)} s`);
export const state = (face) => (face.up ? "up" : `down: ${(face.down_reason ?? "").replaceAll("_", " ")}`);
const shorten = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

export function heard(ms) {
  if (ms === null) return "never";
  return ms < 1500 ? "now" : `${ms < 60000 ? `${Math.floor(ms / 1000)} s` : duration(ms / 1000)} ago`;
}

export function drawTrouble({ trouble }) {
  const list = document.getElementById("trouble-list");
  const lines = trouble.slice(0, MAX_TROUBLES);
  if (trouble.length > lines.length) lines.push(`and ${trouble.length - lines.length} more, which namefwd status lists`);
  document.getElementById("trouble").hidden = !trouble.length;
  // Unchanged text stays, so that it can be selected.
  if (list.textContent !== lines.join("")) list.replaceChildren(...lines.map((line) => element("li", "", line)));
}

// `growth(face, key)` is a counter's rise per second.
function describe(face, growth) {
  const neighbour = { title: face.name ?? face.remote, tooltip: `face ${face.id}, ${face.remote} from ${face.local}` };
  if (!face.up) {
    const when = face.last_heard_ms === null ? "never heard" : `heard ${heard(Math.max(1500, face.last_heard_ms))}`;
    return { ...neighbour, colour: "red", detail: `${state(face)} · ${when}` };
  }
  const [timeouts, errors] = [growth(face, "timeouts"), growth(face, "send_errors")];
  const parts = ["up"];
  if (face.rtt_ms !== null) parts.push(milliseconds(face.rtt_ms));
  if (errors) parts.push(`${count(errors)} send errors/s`);
  else if (timeouts) parts.push(`${count(timeouts)} time-outs/s`);
  else if (face.last_heard_ms === null) parts.push("never heard");
  else parts.push(`${count(growth(face, "in_data") + growth(face, "out_data"))} Data/s`);
  const colour = errors || timeouts ? "amber" : face.last_heard_ms === null ? "" : "green";
  return { ...neighbour, colour, detail: parts.join(" · ") };
}

// `side` is 1 for a neighbour to the right of the router, and -1 for one to its left.
function link({ title, tooltip, colour, detail }, from, to, side) {
  const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
  const curve = `M${from.x},${from.y} C${middle.x},${from.y} ${middle.x},${to.y} ${to.x},${to.y}`;
  const label = { x: to.x + 16 * side, "text-anchor": side > 0 ? "start" : "end" };
  const cross = colour === "red" ? [shape("path", { class: "cut", d: `M${middle.x - 6},${middle.y - 6} l12,12 m0,-12 l-12,12` })] : [];
  return shape("g", { class: `neighbour ${colour}` },
    shape("title", {}, tooltip),
    shape("path", { class: "link", d: curve }),
    ...cross,
    shape("circle", { cx: to.x, cy: to.y, r: 7 }),
    shape("text", { ...label, y: to.y - 3, class: "name" }, shorten(title, 34)),
    shape("text", { ...label, y: to.y + 14, class: "detail" }, detail));
}

export function drawNeighbours(now, growth) {
  const faces = now.face_list.filter((face) => !face.on_demand && face.remote !== face.local);
  const unopened = now.unopened_faces.map((title) => ({ title, tooltip: title, colour: "red", detail: "cannot be opened yet" }));
  const all = [...unopened, ...faces.map((face) => describe(face, growth))];
  document.getElementById("neighbours-card").hidden = !all.length;
  const down = all.filter(({ colour }) => colour === "red");
  // Each keeps its place when its state changes, unless there are too many to draw.
  const drawn = all.length > MAX_DRAWN ? [...new Set([...down, ...all])].slice(0, MAX_DRAWN) : all;
  show("neighbours-note", `${all.length - down.length} of ${all.length} up${drawn.length < all.length ? `, ${drawn.length} drawn` : ""}`);

  const width = document.getElementById("neighbours").clientWidth;
  const sides = width > 900 && drawn.length > 1 ? 2 : 1;
  const height = ROW * Math.ceil(drawn.length / sides);
  const name = shorten(now.name, width > 600 ? 26 : 7);
  const half = 14 + 4.2 * name.length;
  const centre = { x: sides === 2 ? width / 2 : half, y: height / 2 };
  const reach = Math.max(half + 24, Math.min(320, width - centre.x - LABEL_WIDTH));
  const links = drawn.map((neighbour, index) => {
    const side = index % sides ? -1 : 1;
    const rows = side > 0 ? Math.ceil(drawn.length / sides) : Math.floor(drawn.length / sides);
    const to = { x: centre.x + side * reach, y: centre.y + ROW * (Math.floor(index / sides) - (rows - 1) / 2) };
    return link(neighbour, { x: centre.x + side * half, y: centre.y }, to, side);
  });
  show("neighbours", shape("svg", { height, role: "img", "aria-label": drawn.map((it) => `${it.title}: ${it.detail}`).join("; ") },
    ...links,
    shape("rect", { class: "router", x: centre.x - half, y: centre.y - 17, width: 2 * half, height: 34, rx: 10 }),
    shape("text", { class: "router-name", x: centre.x, y: centre.y + 5, "text-anchor": "middle" }, name)));
}
