// What a click on a gene opens: its loci with their credible sets, and its plot.
function listMarkers(parent, locus) {
  const own = markers.of(locus.number), members = own.filter(link => link.probability !== null).length;
  if (members < locus.set_size) {
    add(parent, "p", `This page has room for ${members} of the set's ${counted(locus.set_size, "marker")}; `
      + "the run's table of credible sets has them all.", "warning");
  }
  const table = add(add(parent, "div", "", "scrolled"), "table"), heads = add(add(table, "thead"), "tr");
  for (const name of ["Marker", "Position", "PIP", "Role"]) add(heads, "th", name);
  const body = add(table, "tbody");
  for (const { term, chrom, pos, probability, role } of own) {
    const row = add(body, "tr"), pip = probability !== null ? number(probability) : locus.set_size ? "not in the set" : "NA";
    for (const text of [term, markers.spelt(chrom, pos), pip, role]) add(row, "td", text);
  }
}

function listLoci(parent, gene) {
  const tss = markers.spelt(gene.chrom, gene.start_site), more = gene.total - gene.loci.length;
  add(parent, "p", [tss && `TSS at ${tss}.`, !gene.total && "No locus was selected.", gene.message,
    more && `The coefficients table has ${counted(more, "further term")}.`].filter(Boolean).join(" "), "quiet");
  for (const locus of gene.loci) {
    if (locus.component === "outlier") { describe(add(parent, "p"), locus); continue; }
    const details = add(parent, "details");
    describe(add(details, "summary"), locus, true);
    listMarkers(details, locus);
    // The others stay shut, so that the plot is not pushed far down.
    details.open = Boolean(locus.set_size) && ((locus.q_locus ?? 1) < 0.05 || gene.loci.length === 1);
  }
}

async function openGene(name) {
  const gene = geneNamed.get(name);
  element("plot-title").textContent = name;
  for (const id of ["loci", "plot"]) element(id).replaceChildren();
  listLoci(element("loci"), gene);
  Object.assign(element("export-gene"), {
    hidden: !gene.loci.some(locus => locus.set_size), onclick: () => downloadSets(`${name}-credible-sets`, gene.loci) });
  element("dialog").showModal();
  element("dialog").scrollTop = 0;
  // Its own box, which is gone if another gene has been opened by the time the plot is unpacked.
  const body = add(element("plot"), "div"), plot = plots.has(name) && await unpacked(plots.get(name));
  add(body, "p", plot ? plot.notes.join(" ") : "This page holds no plot of this gene.", "quiet");
  if (plot) drawPlot(body, plot);
  const quoted = /^[\w.:-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
  add(add(body, "p", "To draw it as a file: ", "quiet"), "code", `hetqtl plot RUN_DIR --gene ${quoted}`);
}

onClick("button.gene", button => openGene(button.textContent));
