// The map of the network that routing has found: this router on the left, and the others in columns by distance.

import { element, shape, show, table, tag } from "./parts.js";

const MAX_LABELLED_IN_COLUMN = 14;
const MAX_HEIGHT = 520;
const MARGIN = 44;

let drawn = "";

const shortName = (name) => name.slice(name.lastIndexOf("/") + 1);
const code = (text) => element("code", "", text);

// Each column is ordered by where its routers' links lead in the column before, so that few links cross.
function layOut({ routers, links }, width) {
  const nodes = routers.map((router) => ({ router, nearer: [] }));
  for (const [a, b] of links) if (routers[a].distance < routers[b].distance) nodes[b].nearer.push(nodes[a]);
  const columns = [...new Set(routers.map((router) => router.distance))].map((distance) =>
    nodes.filter((node) => node.router.distance === distance));
  const height = Math.min(MAX_HEIGHT, 80 + 46 * Math.max(...columns.map((column) => column.length)));
  const byName = new Map(nodes.map((node) => [node.router.name, node]));
  const step = (width - 2 * MARGIN) / Math.max(1, columns.length - 1);
  columns.forEach((column, index) => {
    for (const node of column) {
      // ndnd does not tell of its links. Such a router is tied to the neighbour that leads to it.
      if (!node.nearer.length) node.through = byName.get(node.router.paths[0]?.via);
      const anchors = node.through ? [node.through] : node.nearer;
      node.order = anchors.reduce((sum, anchor) => sum + (anchor.y ?? 0), 0) / (anchors.length || 1);
    }
    column.sort((a, b) => a.order - b.order);
    column.forEach((node, row) => {
      node.x = MARGIN + index * step;
      node.y = 24 + ((row + 0.5) / column.length) * (height - 36);
      node.isLabelled = column.length <= MAX_LABELLED_IN_COLUMN;
    });
  });
  return { nodes, columns, height, labelLength: Math.max(4, Math.floor(Math.min(step, 2 * MARGIN) / 7)) };
}

function link(from, to, className) {
  // Within a column it bows, or it would run through the routers between its ends.
  const bow = from.x === to.x ? Math.min(40, 12 + Math.abs(to.y - from.y) / 5) : 0;
  const middle = `${(from.x + to.x) / 2 + bow},${(from.y + to.y) / 2}`;
  return shape("path", { class: className, d: `M${from.x},${from.y} Q${middle} ${to.x},${to.y}` });
}

function mark({ router, x, y, isLabelled }, labelLength) {
  const more = router.prefix_count - router.prefixes.length;
  const paths = router.paths.map((path) => `${path.distance} hops via ${path.via}`);
  const tip = [router.name, ...paths, ...router.prefixes, ...(more ? [`and ${more} more`] : [])].join("\n");
  const colour = ["amber", "green"][router.distance] ?? "blue";
  const group = shape("g", { class: colour }, shape("title", {}, tip), shape("circle", { cx: x, cy: y, r: isLabelled ? 7 : 3.5 }));
  const name = shortName(router.name);
  const label = name.length > labelLength ? `${name.slice(0, labelLength - 1)}…` : name;
  if (isLabelled) group.append(shape("text", { x, y: y + 21 }, label));
  return group;
}

function drawMap(routing, width) {
  const { nodes, columns, height, labelLength } = layOut(routing, width);
  const headings = columns.slice(1).map(([{ x, router }]) => shape("text", { class: "hops", x, y: 12 }, `${router.distance}`));
  const links = routing.links.map(([a, b]) => link(nodes[a], nodes[b], ""));
  const guesses = nodes.filter((node) => node.through).map((node) => link(node.through, node, "unknown"));
  const marks = nodes.map((node) => mark(node, labelLength));
  const label = `${nodes.length} routers and ${links.length} links`;
  show("map", shape("svg", { role: "img", "aria-label": label, height }, ...headings, ...guesses, ...links, ...marks));
  show("map-note", `${routing.network} · ${label} · by hops from here · ${routing.signed ? "signed" : "not signed"}`);
}

export function drawRouting(routing) {
  for (const section of document.querySelectorAll(".routing")) section.hidden = !routing;
  if (!routing) return;
  const rows = routing.neighbours.map(({ router, face, face_name, up }) => [
    [code(router ?? "–"), element("div", "muted", face_name ?? `face ${face}`)],
    up ? tag("up", "green") : tag(router ? "no answer" : "not heard", "red"),
  ]);
  show("map-neighbours", table(["Router", "State"], rows, "No neighbours"));
  // Drawing again would close a tooltip that is being read.
  const width = document.getElementById("map").clientWidth;
  const state = JSON.stringify([width, routing.signed, routing.routers, routing.links]);
  if (state !== drawn) drawMap(routing, width);
  drawn = state;
}
