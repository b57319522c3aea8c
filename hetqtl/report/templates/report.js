// The table of genes: its filters, its pages and its exports.
const PAGE = 25;
const headers = [...document.querySelectorAll("#genes th[data-column]")];
const columns = headers.map(header => header.dataset.column);
const tests = [...ORDER, "dependence"].filter(test => columns.includes(`q_${test}`));
const search = searcher({
  genes, loci, markers, chromosomes: about.chromosomes, omitted: about.omitted,
  roles: "lead, proxy or credible-set member", special: hotspotOrSample,
});
let sorted, sortedBy;
let listed; // an export saves what was last listed, so the two cannot differ

function sortGenes({ sort, order }) {
  if (sortedBy === `${sort} ${order}`) return;
  sortedBy = `${sort} ${order}`;
  sorted = [...genes].sort(({ [sort]: a }, { [sort]: b }) => a === null || b === null ? (a === null) - (b === null)
    : (order === "ascending" ? 1 : -1) * (a < b ? -1 : a > b ? 1 : 0));
}

// Of `matches`, the genes that the menus leave, each with the loci that they leave.
function filtered(matches, { fdr, test, kind }) {
  const level = Number(fdr), passes = q => !level || (q ?? 1) < level, found = [];
  const qs = (test ? [test] : tests).map(name => `q_${name}`);
  for (const match of matches) {
    const { gene, isWhole } = match, own = match.loci.filter(locus => !test || locus.component === test);
    if (!qs.some(name => passes(gene[name])) && !own.some(locus => passes(locus.q_locus))) continue;
    const loci = own.filter(locus =>
      (locus.component === "outlier" || passes(locus.q_locus))
      && (!kind || kind === locus.reach || kind === locus.variance_class));
    if (loci.length || isWhole && !kind) found.push({ gene, loci });
  }
  return found;
}

// The genes that a search means whole, and those that it means for some of their loci.
function matching(found) {
  const matches = [];
  for (const gene of sorted) {
    const isWhole = !found || found.genes.has(gene);
    const loci = isWhole ? gene.loci : gene.loci.filter(locus => found.loci.has(locus));
    if (isWhole || loci.length) matches.push({ gene, loci, isWhole });
  }
  return matches;
}

function drawRow(row, { gene, loci }, found) {
  add(row.insertCell(), "button", gene.gene, plots.has(gene.gene) ? "gene plotted" : "gene");
  for (const column of columns.slice(1)) add(row, "td", number(gene[column]), "number");
  const cell = row.insertCell(), more = gene.total - gene.loci.length;
  for (const locus of loci) {
    describe(add(cell, "div"), locus);
    const why = whyFound(found?.loci.get(locus));
    if (why) add(cell, "div", why, "quiet why");
  }
  if (more) add(cell, "div", `${counted(more, "further term")} in the coefficients table`, "quiet");
  if (gene.message) add(cell, "div", gene.message, "quiet");
}

function offer(text, change) {
  add(element("offers"), "button", text).onclick = () => view.jump(change);
}

function draw(state) {
  sortGenes(state);
  const found = search(state.search), matches = matching(found);
  listed = filtered(matches, state);
  state.page = Math.min(state.page, Math.max(Math.ceil(listed.length / PAGE) - 1, 0));
  const first = state.page * PAGE, last = Math.min(first + PAGE, listed.length), body = element("genes").tBodies[0];
  body.replaceChildren();
  for (const each of listed.slice(first, last)) drawRow(body.insertRow(), each, found);
  const atAnyFdr = filtered(matches, { ...state, fdr: 0 }).length;
  const hidden = [["FDR hides", atAnyFdr - listed.length], ["other menus hide", matches.length - atAnyFdr]];
  element("reading").textContent = found?.sentences ?? "";
  element("shown").textContent = [
    listed.length ? `${grouped.format(first + 1)} to ${grouped.format(last)} of ${counted(listed.length, "gene")}.` : "No gene to show.",
    ...hidden.filter(([, count]) => count).map(([who, count]) => `The ${who} ${counted(count, found ? "matching gene" : "gene")}.`),
  ].join(" ");
  element("offers").replaceChildren();
  if (found && matches.length > listed.length) offer("Show the hidden too", { fdr: "0", test: "", kind: "" });
  for (const [text, query] of found?.offers ?? []) offer(text, { search: query });
  element("previous").disabled = first === 0;
  element("next").disabled = last === listed.length;
  for (const header of headers) header.setAttribute("aria-sort", header.dataset.column === state.sort ? state.order : "none");
}

const view = keptState({ sort: ["p_mean", ...columns], order: ["ascending", "descending"] }, draw);
const toTable = () => element("table").scrollIntoView();
const strongestFirst = test => ({ sort: `p_${test || "mean"}`, order: "ascending" });

for (const header of headers) {
  const sort = header.dataset.column, isRising = () => sort === view.state.sort && view.state.order === "ascending";
  header.onclick = () => view.change({ sort, order: isRising() ? "descending" : "ascending" });
}
element("test").addEventListener("input", ({ target }) => view.change(strongestFirst(target.value)));
for (const [id, step] of [["previous", -1], ["next", 1]]) {
  element(id).onclick = () => { view.change({ page: view.state.page + step }); toTable(); };
}
onClick("button.hotspot", button => {
  const { hotspot, component } = hotspots[button.value - 1];
  view.jump({ ...view.defaults, ...strongestFirst(component), search: `hotspot:${hotspot}` });
  toTable();
});
const listedLoci = () => listed.flatMap(({ loci }) => loci);
onClick("#export-genes", () => download("genes", [...columns, "message"], listed.map(({ gene }) => gene)));
onClick("#export-loci", () => download("loci", Object.keys(data.loci).filter(name => name !== "remarks"), listedLoci()));
onClick("#export-sets", () => downloadSets("credible-sets", listedLoci()));
onClick("#export-hotspots", () => download("hotspots",
  ["hotspot", "component", "term", "chrom", "pos", "start", "stop", "n_genes", "genes"],
  hotspots.map(each => ({ ...each, genes: [...new Set(inHotspot(each).map(locus => locus.gene))].join(";") }))));
