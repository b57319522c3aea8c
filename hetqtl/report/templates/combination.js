// The table of a combination's genes, and the dialog with one gene's effects in each context.
const ROWS_AT_A_TIME = 25, WIDTH = 320;
const about = carried("about"), [rows, links] = carried("data");
const genes = rows.map(([gene, ...cells]) => ({
  gene, cells: cells.slice(0, -1),
  loci: cells.at(-1).map(([component, term, allele, effects]) => ({ component, term, allele, effects })),
}));
const search = searcher({
  genes, loci: genes.flatMap(gene => gene.loci), markers: new Markers(await unpacked(links)),
  chromosomes: about.chromosomes, omitted: about.omitted, roles: "lead marker",
});

function list(state) {
  const found = search(state.search), body = element("genes").tBodies[0];
  const matches = genes.filter(gene => !found || found.genes.has(gene) || gene.loci.some(locus => found.loci.has(locus)));
  const differs = ({ cells }) => [cells[2], cells[4]].some(q => q !== null && q < 0.05);
  const listed = state.differing ? matches.filter(differs) : matches, hidden = matches.length - listed.length;
  const shown = ROWS_AT_A_TIME * 4 ** state.page;
  body.replaceChildren();
  for (const gene of listed.slice(0, shown)) {
    const row = add(body, "tr");
    add(add(row, "td"), "button", gene.gene, "gene plotted").onclick = () => showEffects(gene);
    for (const value of gene.cells) add(row, "td", number(value), "number");
  }
  element("reading").textContent = found?.sentences ?? "";
  element("count").textContent = `${counted(listed.length, "gene")}, surest first.`
    + (hidden ? ` The tick box hides ${counted(hidden, "gene")}.` : "");
  element("more").hidden = listed.length <= shown;
}

function interval([estimate, se, shrunken, lfsr], x) {
  const zero = `<path d="M${x(0)} 0v20" stroke="#8a8f98"/>`;
  const marks = estimate === null ? "" :
    `<path d="M${x(estimate - 1.96 * se)} 10H${x(estimate + 1.96 * se)}M${x(estimate)} 6v8" stroke="#626974"/>` +
    `<path d="M${x(shrunken)} 5l5 5-5 5-5-5z" stroke="currentColor" fill="${lfsr < 0.05 ? "currentColor" : "white"}"/>`;
  return `<svg viewBox="0 0 ${WIDTH} 20" aria-hidden="true">${zero}${marks}</svg>`;
}

function showEffects(gene) {
  element("gene").textContent = gene.gene;
  element("effects").replaceChildren();
  for (const { component, term, allele, effects } of gene.loci) {
    const table = add(element("effects"), "table"), heads = add(add(table, "thead"), "tr"), body = add(table, "tbody");
    const isSure = effects.some(each => each[3] !== null && each[3] < 0.05);
    const caption = `${about.names[component]} ${term}: the effect${allele && ` of allele ${allele}`} on the ${component === "mean" ? "mean" : "log variance"}`;
    add(table, "caption", caption + (isSure ? "" : " (the best marker, but sure in no context)"), component);
    ["Context", "Estimate", "SE", "Posterior mean", "lfsr", ""].forEach((name, j) => add(heads, "th", name, j ? "number" : ""));
    const ends = effects.flatMap(([estimate, se, shrunken]) => [estimate - 1.96 * se, estimate + 1.96 * se, shrunken]);
    const low = Math.min(0, ...ends), high = Math.max(0, ...ends);
    const x = value => 6 + (WIDTH - 12) * (value - low) / (high - low || 1);
    effects.forEach((own, j) => {
      const row = add(body, "tr");
      add(row, "td", about.contexts[j]);
      own.forEach(value => add(row, "td", number(value), "number"));
      add(row, "td", "", component).innerHTML = interval(own, x);
    });
  }
  element("dialog").showModal();
}

const view = keptState({}, list);
element("more").onclick = () => view.change({ page: view.state.page + 1 });
