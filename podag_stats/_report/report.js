// Draws the graph, and runs the search box and the table. Names only ever enter the page as text.
"use strict";
const byId = (id) => document.getElementById(id);
const { names, layers, titles, notes, signs, isLarge, drawing, ...data } = JSON.parse(byId("data").textContent);
const table = byId("table");
const rows = table ? [...table.tBodies[0].rows] : [];
const edges = data.edges.map(([source, target, kind, why], i) => ({ source, target, kind, why, row: rows[i] }));
const touching = names.map(() => []);
for (const edge of edges) for (const end of [edge.source, edge.target]) touching[end].push(edge);

const WIDTH = 920, HEAD = 9, MOST_MATCHES = 12, MOST_NEIGHBOURS = 25, MOST_LETTERS = 28, LETTER = 8.2;
const step = table ? Number(table.dataset.step) : 0;
let chosen = null, sorted = edges, nShown = step;

const count = (number) => number.toLocaleString("en");
const query = () => byId("search").value.trim().toLowerCase();
const label = (edge) => `${names[edge.source]} ${signs[edge.kind]} ${names[edge.target]}`;
const shortened = (name) => (name.length > MOST_LETTERS ? `${name.slice(0, 16)}…${name.slice(-11)}` : name);
const boxWidth = (nodes) => 22 + LETTER * Math.max(5, ...nodes.map((node) => shortened(names[node]).length));

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(
    document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function control(svg, kind, name, act, tabindex = 0) {
  const group = add(svg, "g", { class: kind, role: "button", tabindex, "aria-label": name });
  add(group, "title", {}, name);
  group.onclick = act;
  group.onkeydown = (event) => {
    if (event.key === "Enter" || event.key === " ") event.preventDefault(), act();
  };
  return group;
}

function write(parent, [x, y], text, attributes = {}) {
  const lines = text.split("\n");
  lines.forEach((line, i) => add(parent, "text", { x, y: y + 17 * (i - (lines.length - 1) / 2), ...attributes }, line));
}

function drawNode(svg, node, [x, y], [width, height], at = [x, y], text = shortened(names[node])) {
  const group = control(svg, node === chosen ? "node chosen" : "node", names[node], () => choose(node));
  group.id = `node${node}`;
  add(group, "rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 4 });
  write(group, at, text);
}

// The pieces between the corners, which run from the source to the target, are straight and S-shaped by turns.
function drawEdge(svg, edge, corners, tabindex) {
  const group = control(svg, `edge ${edge.kind}`, label(edge), () => explain(edge), tabindex);
  const last = corners.length - 1, tips = { directed: [last], undirected: [], confounded: [0, last] }[edge.kind];
  const flow = corners[1].map((at, i) => Math.sign(at - corners[0][i])), points = [...corners];
  const moved = (point, by) => point.map((at, i) => at + by * flow[i]);
  const ahead = (a, b) => (b[0] - a[0]) * flow[0] + (b[1] - a[1]) * flow[1];
  if (tips.includes(last) && ahead(points[last - 1], points[last]) < HEAD) points[last - 1] = moved(points[last], -HEAD);
  const d = points.map((b, k) => {
    const a = points[k - 1], handle = k && 0.45 * ahead(a, b);
    return !k ? `M${b}` : k % 2 ? `L${b}` : `C${moved(a, handle)} ${moved(b, -handle)} ${b}`;
  }).join(" ");
  for (const part of ["reach", "line"]) add(group, "path", { class: part, d });
  for (const tip of tips) {
    const [x, y] = moved(corners[tip], tip ? -HEAD : HEAD), [dy, dx] = flow.map((each) => 3.3 * each);
    add(group, "path", { class: "head", d: `M${corners[tip]} L${x + dx},${y + dy} L${x - dx},${y - dy} z` });
  }
  edge.drawn = group;
}

// The layout is that of the package's own figure. The keyboard reaches edges through their variables, or the table.
function drawLayout(svg) {
  for (const [[x, y], [width, height], at, title] of drawing.bands) {
    add(svg, "rect", { class: "band", x, y, width, height, rx: 4 });
    write(svg, at, title, { class: "heading middle" });
  }
  for (const [i, corners] of drawing.lines) drawEdge(svg, edges[i], corners, -1);
  for (const box of drawing.boxes) drawNode(svg, ...box);
  for (const [i, at, text] of drawing.tags) {
    edges[i].drawn = control(svg, "edge directed", label(edges[i]), () => explain(edges[i]), -1);
    write(edges[i].drawn, at, text);
    byId(`node${edges[i].source}`).classList.add("folded");
  }
  return drawing.size;
}

// Many lines cannot be traced, so a dense graph is a matrix: a row for each cause, and a column for each effect.
function drawMatrix(svg) {
  const width = boxWidth(names.map((_, node) => node)), size = Math.min(24, (WIDTH - width - 90) / names.length);
  const left = (WIDTH + width + 70 - size * names.length) / 2, top = width - 10, all = size * names.length;
  const { order, clusters } = drawing, at = (node) => size * order.indexOf(node);
  for (const { 0: first, length } of clusters) {
    add(svg, "rect", { class: "cluster", x: left + at(first), y: top + at(first), width: size * length, height: size * length });
  }
  order.forEach((node, i) => {
    const x = left + at(node), y = top + at(node), starts = layers[node] !== layers[order[i - 1]];
    add(svg, "path", { class: starts ? "grid border" : "grid", d: `M${x},${top} v${all} M${left},${y} h${all}` });
    add(svg, "rect", { class: "band", x: x + 1, y: y + 1, width: size - 2, height: size - 2 });
    add(svg, "text", { transform: `translate(${x + size / 2},${top - 6}) rotate(-90)` }, shortened(names[node]));
    if (starts) add(svg, "text", { class: "heading", x: left - width - 10, y: y + size / 2, "text-anchor": "end" }, titles[layers[node]]);
    drawNode(svg, node, [left - width / 2 - 4, y + size / 2], [width, size - 2]);
  });
  add(svg, "path", { class: "grid border", d: `M${left},${top + all} h${all} v${-all}` });
  const isPair = (edge) => edge.kind === "confounded"; // Its square goes under that of any edge.
  for (const edge of [...edges].sort((a, b) => isPair(b) - isPair(a))) {
    edge.drawn = control(svg, `edge ${edge.kind}`, label(edge), () => explain(edge), -1);
    for (const [a, b] of [[edge.source, edge.target], [edge.target, edge.source]].slice(0, edge.kind === "directed" ? 1 : 2)) {
      const inset = { directed: 4, undirected: 5, confounded: 1.5 }[edge.kind], side = size - 2 * inset;
      const x = left + at(b) + inset, y = top + at(a) + inset;
      add(edge.drawn, "rect", { class: edge.kind === "directed" ? "head" : "line cell", x, y, width: side, height: side });
    }
  }
  return [WIDTH, top + all + 4];
}

// Causes on the left, effects on the right, and under the causes the links that have no direction.
function drawNeighbours(svg) {
  const own = touching[chosen], kind = (name) => own.filter((edge) => edge.kind === name);
  const groups = [
    ["Direct causes", kind("directed").filter((edge) => edge.target === chosen), -1],
    ["Direct effects", kind("directed").filter((edge) => edge.source === chosen), 1],
    ["Direction unknown", kind("undirected"), -1],
    ["Share an unmeasured cause", kind("confounded"), 1],
  ].filter(([, members], i) => i < 2 || members.length);
  const width = boxWidth([chosen, ...groups.flatMap(([, members]) => members.slice(0, MOST_NEIGHBOURS))
    .map((edge) => edge.source + edge.target - chosen)]);
  const bottom = { "-1": 0, 1: 0 }, placed = [];
  for (const [title, members, side] of groups) {
    const x = WIDTH / 2 + side * Math.min(WIDTH / 2 - width / 2 - 4, width + 190);
    const part = members.length > MOST_NEIGHBOURS ? `${MOST_NEIGHBOURS} strongest of ` : "";
    const heading = `${title} (${part}${members.length ? count(members.length) : "none found"})`;
    add(svg, "text", { class: "heading middle", x, y: (bottom[side] += 16) }, heading);
    for (const edge of members.slice(0, MOST_NEIGHBOURS)) placed.push({ edge, side, x, y: (bottom[side] += 30) });
    bottom[side] += 22;
  }
  const height = Math.max(bottom[-1], bottom[1], 68), beside = (side) => placed.filter((each) => each.side === side);
  const tall = Math.max(28, 8 * Math.max(beside(1).length, beside(-1).length)), middle = height / 2 + 12;
  drawNode(svg, chosen, [WIDTH / 2, middle], [width, tall]);
  for (const each of placed) {
    const { edge, side, x, y } = each, share = (beside(side).indexOf(each) + 0.5) / beside(side).length - 0.5;
    const near = WIDTH / 2 + (side * width) / 2, far = x - (side * width) / 2, level = middle + share * tall;
    const corners = [[near, level], [near + side * HEAD, level], [far - side * HEAD, y], [far, y]];
    drawEdge(svg, edge, edge.source === chosen ? corners : corners.reverse(), 0);
    drawNode(svg, edge.source + edge.target - chosen, [x, y], [width, 24]);
  }
  return [WIDTH, height];
}

function draw() {
  for (const id of ["drawing", "detail", "caption"]) byId(id).replaceChildren();
  byId("reset").hidden = chosen === null;
  const say = (text, hint) => add(byId("caption"), "span", {}, text).after(add(byId("caption"), "span", { class: "hint" }, hint));
  if (chosen === null && isLarge) {
    return say(`${count(names.length)} variables are too many for one drawing.`, " Choose one to see its neighbours.");
  }
  const isMatrix = chosen === null && "order" in drawing;
  byId("lines").hidden = isMatrix;
  byId("cells").hidden = !isMatrix;
  byId("tags").hidden = chosen !== null || !drawing.tags?.length;
  if (chosen === null) say("", "Choose a variable to see only its causes and effects, or an edge to see why it is there.");
  else say(`${names[chosen]} (${titles[layers[chosen]]}). ${notes[chosen] ?? ""}`, " Choose an edge to see why it is there.");
  const svg = add(byId("drawing"), "svg", { role: "group", "aria-label": "The graph" });
  const [width, height] = (chosen !== null ? drawNeighbours : isMatrix ? drawMatrix : drawLayout)(svg);
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("width", width);
  svg.style.setProperty("--width", `${width}px`);
}

function choose(node) {
  const focus = node ?? chosen;
  [chosen, nShown, byId("search").value] = [node, step, ""];
  draw(), listMatches(), listEdges();
  (byId(`node${focus}`) ?? byId("search")).focus({ preventScroll: true });
  if (byId("graph").getBoundingClientRect().top < 0) byId("graph").scrollIntoView();
}

function explain(edge) {
  for (const each of edges) each.drawn?.classList.toggle("chosen", each === edge);
  const detail = byId("detail");
  detail.replaceChildren();
  add(detail, "strong", {}, `${label(edge)} `);
  detail.append(...edge.row.lastElementChild.cloneNode(true).childNodes);
  add(detail, "p", {}, edge.why);
  if (edge.kind !== "confounded" && document.querySelector("#edges .cautions, #edges .note strong")) {
    add(add(detail, "small"), "a", { href: "#edges" }, "Read the estimate with the cautions above the table of edges.");
  }
}

function matches() {
  const text = query(), exact = (node) => names[node].toLowerCase() === text;
  return names.map((_, node) => node).filter((node) => names[node].toLowerCase().includes(text))
    .sort((a, b) => exact(b) - exact(a) || touching[b].length - touching[a].length);
}

function listMatches() {
  const list = byId("matches"), found = matches();
  list.textContent = "";
  if (!query() && (!isLarge || chosen !== null)) return;
  list.textContent = !query() ? "Most connected: " : found.length ? "" : "No variable has such a name.";
  for (const node of found.slice(0, MOST_MATCHES)) {
    const button = add(list, "button", { type: "button" }, `${names[node]} `);
    add(button, "small", {}, `${count(touching[node].length)} edge${touching[node].length === 1 ? "" : "s"}`);
    button.onclick = () => choose(node);
  }
  if (query() && found.length > MOST_MATCHES) list.append(`and ${count(found.length - MOST_MATCHES)} more`);
}

function listEdges() {
  if (!table) return;
  const text = query(), fits = (node) => (text ? names[node].toLowerCase().includes(text) : node === (chosen ?? node));
  const wanted = sorted.filter((edge) => fits(edge.source) || fits(edge.target)), shown = wanted.slice(0, nShown);
  for (const { row } of shown) row.hidden = false;
  table.tBodies[0].replaceChildren(...shown.map((edge) => edge.row));
  const which = text ? ` that match "${text}"` : chosen === null ? "" : ` of ${names[chosen]}`;
  byId("count").textContent = (shown.length < wanted.length ? `The first ${count(shown.length)} of ` : "") +
    `${count(wanted.length)} edge${wanted.length === 1 ? "" : "s"}${which}` + (which ? `, of ${count(edges.length)} in all.` : ".");
  byId("more").hidden = shown.length === wanted.length;
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1, { compare } = new Intl.Collator("en", { numeric: true });
  for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const key = (cell) => (cell.dataset.key ? Number(cell.dataset.key.replace("inf", "Infinity")) : cell.textContent);
  const keyed = edges.map((edge) => [key(edge.row.cells[heading.cellIndex]), edge]);
  keyed.sort(([a], [b]) => (typeof a === "string" ? sign * compare(a, b) : isNaN(a) - isNaN(b) || sign * (a - b) || 0));
  sorted = keyed.map(([, edge]) => edge);
  listEdges();
}

for (const heading of table?.tHead.rows[0].cells ?? []) heading.firstElementChild.onclick = () => sortBy(heading);
for (const edge of edges) {
  edge.row.querySelector("button").onclick = () => {
    if (!edge.drawn?.isConnected) choose(edge.target);
    explain(edge);
    byId("graph").scrollIntoView();
    edge.drawn?.focus();
  };
}
if (table) byId("more").onclick = () => ((nShown *= 4), listEdges());
byId("reset").onclick = () => choose(null);
byId("search").oninput = () => (listMatches(), listEdges());
byId("search").onkeydown = (event) => event.key === "Enter" && query() && matches().length ? choose(matches()[0]) : undefined;
document.onkeydown = (event) => void (event.key === "Escape" && chosen !== null && choose(null));
draw(), listMatches(), listEdges();
