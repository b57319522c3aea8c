// Draws a packed gene plot as SVG. Sizes are in points, 72 to the inch.
const INCH = 72, INK = "#1d2127";
const MARGIN = { left: 44, right: 8, top: 17, bottom: 31 }, HEADING = 17, LINE = 12;

function shape(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function drawMarks(parent, kind, colour, size, xs, ys, height) {
  const r = size / 2, each = outline => xs.map((x, i) => outline(x, ys[i], i)).join("");
  const circles = () => each((x, y) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${size} 0a${r} ${r} 0 1 0 ${-size} 0`);
  const line = () => each((x, y, i) => y === null ? "" : `${i && ys[i - 1] !== null ? "L" : "M"}${x} ${y}`);
  const d = r * Math.SQRT2;
  const [path, fill, stroke, width] = {
    dots: () => [circles(), colour, "none", 0],
    rings: () => [circles(), "none", colour, 0.7],
    diamonds: () => [each((x, y) => `M${x - d} ${y}l${d} ${d}l${d} ${-d}l${-d} ${-d}z`), colour, INK, 0.7],
    line: () => [line(), "none", colour, size],
    dashes: () => [line(), "none", colour, size],
    bands: () => [each((x, _, i) => i % 2 ? `H${x}V0z` : `M${x} 0V${height}`), colour, colour, size],
  }[kind]();
  shape(parent, "path", {
    d: path, fill, stroke, "stroke-width": width, "stroke-dasharray": kind === "dashes" ? "3 2" : "none",
    class: kind,
  });
}

function drawLegend(parent, marks, right) {
  for (const [kind, colour, size, label] of marks.filter(each => each[3]).reverse()) {
    const text = shape(parent, "text", { x: right, y: -6, "text-anchor": "end", "font-size": 8 }, label);
    right -= text.getComputedTextLength() + 7;
    const key = shape(parent, "g", { transform: `translate(${right} -12)` });
    const xs = ["line", "dashes", "bands"].includes(kind) ? [-4, 4] : [0];
    drawMarks(key, kind, colour, size, xs, [3, 3], 6);
    right -= 12;
  }
}

function drawPanel(parent, panel, left, top, rowHeight) {
  const width = panel.width * INCH - MARGIN.left - MARGIN.right;
  const height = rowHeight - MARGIN.top - MARGIN.bottom;
  const group = shape(parent, "g", { transform: `translate(${left + MARGIN.left} ${top + MARGIN.top})` });
  const across = x => x / panel.x.steps * width;
  const down = y => y === null ? null : (1 - y / panel.y.steps) * height;
  const inside = shape(group, "svg", { width, height });
  for (const [kind, colour, size, , gaps, ys] of panel.marks) {
    let x = 0;
    drawMarks(inside, kind, colour, size, gaps.map(gap => across(x += gap)), ys.map(down), height);
  }
  let frame = `M0 0V${height}H${width}`;
  for (const [at, text] of panel.x.ticks) {
    frame += `M${across(at)} ${height}v3`;
    shape(group, "text", { x: across(at), y: height + 12, "text-anchor": "middle" }, text);
  }
  for (const [at, text] of panel.y.ticks) {
    frame += `M0 ${down(at)}h-3`;
    shape(group, "text", { x: -5, y: down(at) + 3, "text-anchor": "end" }, text);
  }
  shape(group, "path", { d: frame, fill: "none", stroke: INK, "stroke-width": 0.7 });
  shape(group, "text", { x: width / 2, y: height + 24, "text-anchor": "middle" }, panel.x.label);
  shape(group, "text", { transform: `translate(-34 ${height / 2}) rotate(-90)`, "text-anchor": "middle" }, panel.y.label);
  shape(group, "text", { y: -6 }, panel.title);
  drawLegend(group, panel.marks, width);
}

// The parent must be on the screen already, since the legends measure their text.
function drawPlot(parent, plot) {
  const height = INCH * plot.rows.reduce((sum, row) => sum + row.height, 0);
  const page = shape(parent, "svg", {
    viewBox: `0 0 ${10 * INCH} ${height}`, "font-size": 8.5, fill: INK, role: "img",
    "aria-label": `Scans and loci of ${plot.title}`,
  });
  let top = 0;
  for (const row of plot.rows) {
    const lines = row.heading.split("\n"), above = row.heading ? HEADING + LINE * (lines.length - 1) : 0;
    lines.forEach((line, i) =>
      shape(page, "text", { y: top + 13 + LINE * i, "font-size": 9.5, "font-weight": 600 }, line));
    let left = 0;
    for (const panel of row.panels) {
      drawPanel(page, panel, left, top + above, row.height * INCH - above);
      left += panel.width * INCH;
    }
    top += row.height * INCH;
  }
}
