// The table of genes: its filters, its export, and the dialog that a click on a gene opens.
const PAGE = 25, ORDER = ["mean", "variance", "gxe", "outlier"];
const element = id => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const plots = new Map(JSON.parse(element("plots").textContent));
const named = (names, cells) => Object.fromEntries(names.map((name, i) => [name, cells[i]]));
const headers = [...document.querySelectorAll("#genes th[data-column]")];
const tests = [...ORDER, "dependence"].filter(test => data.geneColumns.includes(`q_${test}`));
// Without commas, so that a position is found however it is typed.
const searchable = text => text.toLowerCase().replaceAll(",", "");
const grouped = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });
const counted = (count, one, several = `${one}s`) => `${grouped.format(count)} ${count === 1 ? one : several}`;
const place = ({ chrom, pos }) =>
  pos === null ? "" : `${chrom}:${grouped.format(pos)}${data.unit === "bp" ? "" : ` ${data.unit}`}`;

const genes = data.genes.map(cells => {
  const gene = named([...data.geneColumns, "total", "loci"], cells);
  gene.loci = gene.loci.map(locus => named(data.locusColumns, locus))
    .sort((a, b) => ORDER.indexOf(a.component) - ORDER.indexOf(b.component));
  for (const locus of gene.loci) locus.text = searchable(`${locus.term} ${place(locus)}`);
  gene.text = searchable(`${gene.gene} ${gene.message ?? ""}`);
  return gene;
});
const view = { column: "p_mean", direction: 1, page: 0 };

// Only textContent is set, so that no ID is ever read as markup.
function add(parent, tag, text, className = "") {
  return parent.appendChild(
    Object.assign(document.createElement(tag), { textContent: text, className }));
}

function number(value) {
  if (value === null) return "NA";
  const isTiny = value !== 0 && Math.abs(value) < 1e-3;
  return isTiny ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

function compare({ gene: one }, { gene: other }) {
  const a = one[view.column], b = other[view.column];
  if (a === null || b === null) return (a === null) - (b === null);
  return view.direction * (a < b ? -1 : a > b ? 1 : 0);
}

// The genes that the filters leave, each with the loci that they leave. No level means no FDR.
function filtered(level) {
  const words = searchable(element("search").value).split(/\s+/).filter(Boolean);
  const test = element("test").value, kind = element("kind").value, found = [];
  for (const gene of genes) {
    const passes = q => !level || (q ?? 1) < level;
    const own = gene.loci.filter(locus => !test || locus.component === test);
    if (!(test ? [test] : tests).some(name => passes(gene[`q_${name}`]))
      && !own.some(locus => passes(locus.q_locus))) continue;
    const loci = own.filter(locus =>
      (locus.component === "outlier" || passes(locus.q_locus))
      && (!kind || kind === locus.reach || kind === locus.variance_class));
    const has = word => gene.text.includes(word) || loci.some(locus => locus.text.includes(word));
    if ((loci.length || !kind) && words.every(has)) found.push({ gene, loci });
  }
  return found;
}

const chosen = () => filtered(Number(element("fdr").value)).sort(compare);

function describe(locus) {
  const { component, estimate, se, environment, set_size: size } = locus;
  const effect = estimate === null ? "" : ` ${estimate > 0 ? "+" : ""}${number(estimate)}`;
  const facts = [
    `${component}${effect}${se === null ? "" : ` \u00b1 ${number(se)}`}${environment ? ` with ${environment}` : ""}`,
    locus.remarks, locus.reach, locus.variance_class, size && `set of ${grouped.format(size)}`,
    locus.q_locus !== null && `q = ${number(locus.q_locus)}`];
  return `${locus.term} ${place(locus)} (${facts.filter(Boolean).join(", ")})`;
}

function draw() {
  const found = chosen(), first = view.page * PAGE, last = Math.min(first + PAGE, found.length);
  const body = element("genes").tBodies[0];
  body.replaceChildren();
  for (const { gene, loci } of found.slice(first, last)) {
    const row = body.insertRow();
    add(row.insertCell(), "button", gene.gene, plots.has(gene.gene) ? "gene plotted" : "gene");
    for (const header of headers.slice(1)) add(row, "td", number(gene[header.dataset.column]), "number");
    const cell = row.insertCell();
    for (const locus of loci) add(cell, "div", describe(locus), locus.component);
    const more = gene.total - gene.loci.length;
    if (more) add(cell, "div", `${counted(more, "further term")} in the coefficients table`, "quiet");
    if (gene.message) add(cell, "div", gene.message, "quiet");
  }
  const hidden = filtered(0).length - found.length;
  element("shown").textContent =
    (found.length ? `${first + 1} to ${last} of ${counted(found.length, "gene")}.` : "No match.")
    + (hidden ? ` The FDR hides ${counted(hidden, "gene")}.` : "");
  element("previous").disabled = first === 0;
  element("next").disabled = last === found.length;
  for (const header of headers) {
    const order = view.direction > 0 ? "ascending" : "descending";
    header.setAttribute("aria-sort", header.dataset.column === view.column ? order : "none");
  }
}

function update(change) {
  Object.assign(view, { page: 0 }, change);
  draw();
}

// As in the result tables: a cell that a spreadsheet would run as a formula gets an apostrophe.
function cellOf(value) {
  if (value === null || value === "") return "NA";
  if (typeof value !== "string") return String(value);
  const text = /^'*[=+\-@\t\r]./s.test(value) ? `'${value}` : value;
  return /[\t\r\n"]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download(name, columns, rows) {
  const lines = [columns, ...rows.map(row => columns.map(column => row[column]))];
  const text = lines.map(cells => cells.map(cellOf).join("\t") + "\n").join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

async function open(name) {
  const body = element("plot"), plot = plots.has(name) && await unpacked(plots.get(name));
  element("plot-title").textContent = name;
  body.replaceChildren();
  if (!element("dialog").open) element("dialog").showModal();
  add(body, "p", plot ? plot.notes.join(" ") : "This page holds no plot of this gene.", "quiet");
  if (plot) drawPlot(body, plot);
  const quoted = /^[\w.:-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
  add(add(body, "p", "To draw it as a file: ", "quiet"), "code", `hetqtl plot RUN_DIR --gene ${quoted}`);
  element("dialog").scrollTop = 0;
}

for (const header of headers) {
  const column = header.dataset.column;
  header.addEventListener("click", () =>
    update({ column, direction: column === view.column ? -view.direction : 1 }));
}
for (const id of ["search", "fdr", "kind"]) element(id).addEventListener("input", () => update({}));
element("test").addEventListener("input", ({ target }) =>
  update({ column: `p_${target.value || "mean"}`, direction: 1 }));
element("previous").addEventListener("click", () => update({ page: view.page - 1 }));
element("next").addEventListener("click", () => update({ page: view.page + 1 }));
element("export-genes").addEventListener("click", () =>
  download("hetqtl-genes.tsv", data.geneColumns, chosen().map(({ gene }) => gene)));
const exported = data.locusColumns.filter(name => !["q_gene", "q_locus", "remarks"].includes(name));
element("export-loci").addEventListener("click", () => download(
  "hetqtl-loci.tsv", ["gene", ...exported, "q_gene", "q_locus"],
  chosen().flatMap(({ gene, loci }) =>
    loci.map(locus => ({ ...locus, gene: gene.gene })))));
document.addEventListener("click", ({ target }) => {
  if (target.matches("button.gene")) open(target.textContent);
  if (target.matches("#dialog, #close")) element("dialog").close();
});
draw();
