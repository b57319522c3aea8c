// The run's genes, loci and hotspots, and the words for a locus.
const ORDER = ["mean", "variance", "gxe", "outlier"];
const about = carried("about"), plots = new Map(carried("plots"));
const [data, links] = await Promise.all(carried("data").map(unpacked));
const markers = new Markers(links), hotspots = rowsOf(about.hotspots);
const genes = rowsOf(data.genes), loci = rowsOf(data.loci), geneNamed = new Map();
for (const gene of genes) geneNamed.set(gene.gene, Object.assign(gene, { loci: [] }));
loci.forEach((locus, i) => geneNamed.get(locus.gene).loci.push(Object.assign(locus, { number: i })));
for (const gene of genes) gene.loci.sort((a, b) => ORDER.indexOf(a.component) - ORDER.indexOf(b.component));
const outliers = new Map();
for (const locus of loci.filter(each => each.component === "outlier")) {
  const key = locus.term.toLowerCase();
  outliers.get(key)?.push(locus) ?? outliers.set(key, [locus]);
}
const inHotspot = ({ hotspot }) => loci.filter(locus => locus.hotspot === hotspot);

// A hotspot by its number, or by its marker if that is all that was asked for; or an outlying sample.
function hotspotOrSample(found, text, isAlone) {
  const key = text.toLowerCase(), byMarker = isAlone ? hotspots.filter(each => each.term.toLowerCase() === key) : [];
  const spot = hotspots.find(each => `hotspot:${each.hotspot}` === key) ?? byMarker[0];
  if (!spot) {
    const own = outliers.get(key) ?? [];
    for (const locus of own) found.loci.set(locus, {}), found.read("outlying sample", locus.term);
    return own.length > 0;
  }
  for (const locus of inHotspot(spot)) found.loci.set(locus, {});
  const name = about.names[spot.component], at = markers.spelt(spot.chrom, spot.start, spot.stop);
  found.read("hotspot", `${spot.hotspot} (${spot.term})`);
  if (!isAlone) return true;
  found.notes.add(`At 5% FDR it has ${counted(spot.n_genes, "gene")}, whose ${at ? `trans-${name} has its lead in ${at}` : `${name} has that lead`}.`);
  found.offers.push([`Show the loci with ${spot.term} as a lead, proxy or set member instead`, `marker:${spot.term}`],
    ...byMarker.slice(1).map(other => [`Show its ${about.names[other.component]} hotspot`, `hotspot:${other.hotspot}`]));
  return true;
}

function describe(line, locus, inFull = false) {
  const { component, estimate, se, environment, effect_allele: allele, af, set_size: size } = locus;
  const effect = estimate === null ? "" : ` ${estimate > 0 ? "+" : ""}${number(estimate)}`;
  const kind = (locus.reach ? `${about.names[locus.reach]}-` : "") + about.names[component];
  const details = [
    allele && `effect allele ${allele}`, af !== null && `MAF ${number(Math.min(af, 1 - af))}`,
    locus.variance_explained !== null && `explains ${number(100 * locus.variance_explained)}% of the variance`,
    locus.variance_ratio !== null && `variance ratio ${number(locus.variance_ratio)}`,
    locus.hotspot && `in hotspot ${locus.hotspot}`];
  const facts = [
    `${kind}${effect}${se === null ? "" : ` \u00b1 ${number(se)}`}${environment ? ` with ${environment}` : ""}`,
    locus.remarks, locus.variance_class, ...inFull ? details : [], size && `credible set of ${grouped.format(size)}`,
    locus.q_locus !== null && `q = ${number(locus.q_locus)}`];
  line.className = `locus ${component}`;
  line.append(`${locus.term} ${markers.spelt(locus.chrom, locus.pos)} `);
  // Each fact in a box, so that a line does not break inside a number.
  facts.filter(Boolean).forEach((fact, i, every) => {
    add(line, "span", `${i ? "" : "("}${fact}${i < every.length - 1 ? "," : ")"}`);
    line.append(" ");
  });
}

// Why the search found a locus, where its lead does not show that.
function whyFound({ count, pip, link, byInterval } = {}) {
  if (!count) return byInterval ? "Found by its support interval" : "";
  if (count > 1) return `Found by ${counted(count, "marker")}${pip ? `, with a PIP of ${number(pip)} together` : ""}`;
  const { term, role, probability } = markers.link(link);
  return `Found by ${role ? `its ${role}` : "the set member"} ${term}${probability === null ? "" : `, PIP ${number(probability)}`}`;
}
