// Parts for a live page. Strings only ever become text nodes, so a name from the network cannot become markup.

const POLL_MS = 1000;
const PATIENCE_MS = 5000;
const SVG = "http://www.w3.org/2000/svg";

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function show(id, ...children) {
  document.getElementById(id).replaceChildren(...children);
}

function scaled(value, base, units) {
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= base;
  return `${Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0))}${units[step]}`;
}

export const count = (value) => scaled(value, 1000, ["", " k", " M", " G", " T"]);
export const bytes = (value) => scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
export const bitRate = (bytesPerSecond) => scaled(8 * bytesPerSecond, 1000, [" bit/s", " kbit/s", " Mbit/s", " Gbit/s"]);
export const percent = (share) => (Number.isFinite(share) ? `${Number((100 * share).toFixed(1))}%` : "–");

export function duration(seconds) {
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  if (days) return `${days} d ${hours} h`;
  return hours ? `${hours} h ${minutes} min` : `${minutes} min ${Math.floor(seconds % 60)} s`;
}

export const tag = (text, colour = "") => element("span", `tag ${colour}`, text);

export function bar(share, colour) {
  const filled = element("span");
  filled.style.width = `${Math.min(100, 100 * share || 0)}%`;
  return element("span", `bar ${colour}`, filled);
}

// A cell is a string, a node, or a list of those.
export function table(headings, rows, whenEmpty) {
  if (!rows.length) return element("p", "empty", whenEmpty);
  const row = (kind, cells) => element("tr", "", ...cells.map((cell) => element(kind, "", ...[cell].flat())));
  const body = element("tbody", "", ...rows.map((cells) => row("td", cells)));
  return element("table", "", element("thead", "", row("th", headings)), body);
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

// Draws samples, each with a `time` in seconds. A series is { key, label, colour }.
export function chart(id, samples, series, format, fixedTop) {
  const [left, right, top, bottom] = [46, document.getElementById(id).clientWidth, 6, 150];
  const now = samples.at(-1)?.time ?? 0;
  const span = Math.max(20, 10 * Math.ceil((now - (samples[0]?.time ?? 0)) / 10));
  const highest = fixedTop ?? roundUp(Math.max(4, ...samples.flatMap((sample) => series.map(({ key }) => sample[key]))));
  const x = (time) => right - ((now - time) / span) * (right - left);
  const y = (value) => bottom - (value / highest) * (bottom - top);
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);

  const picture = shape("svg", { role: "img", "aria-label": series.map(({ label }) => label).join(", ") });
  for (const value of [0, highest / 2, highest]) {
    picture.append(shape("line", { x1: left, x2: right, y1: y(value), y2: y(value) }));
    picture.append(label(left - 8, y(value) + 4, "end", format(value)));
  }
  picture.append(label(left, bottom + 16, "start", `${span} s ago`), label(right, bottom + 16, "end", "now"));
  for (const { key, colour } of series) {
    const known = samples.filter((sample) => Number.isFinite(sample[key]));
    if (!known.length) continue;
    const points = known.map((sample) => `${x(sample.time)},${y(sample[key])}`).join(" ");
    const floor = `${x(known.at(-1).time)},${bottom} ${x(known[0].time)},${bottom}`;
    picture.append(shape("polygon", { class: `area ${colour}`, points: `${points} ${floor}` }));
    picture.append(shape("polyline", { class: `curve ${colour}`, points }));
  }
  show(id, picture, element("div", "legend", ...series.map(({ label, colour }) => element("span", colour, label))));
}

// Fetches JSON once a second, and shows in #connection whether the page is live.
export async function poll(url, draw) {
  for (;;) {
    const answer = fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const state = await answer.then((response) => response.json()).catch(() => null);
    document.body.classList.toggle("stale", !state);
    document.getElementById("connection").className = state ? "green" : "red";
    show("connection", state ? "live" : "no answer, retrying");
    if (state) draw(state);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
