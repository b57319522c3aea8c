// Finds the genes and the loci that a query means, and says in words how it was read.
const NAMED_IN_FULL = 4, CHROMOSOMES_NAMED = 40;
const unversioned = key => key.replace(/^(ens[a-z]*\d+)\.\d+$/, "$1");
const withoutClass = key => key.replace(/:(het|hom)$/, ""); // which genotypic coding adds to a marker
const listOf = new Intl.ListFormat("en");

// Things by name, in any case. A name that nothing has is tried in its plainer form.
class Names {
  constructor(names, plainer) {
    this.keys = names.map(name => name.toLowerCase());
    Object.assign(this, { plainer, exact: new Map(), plain: new Map(), mostPieces: 1 });
    // A bare number where one thing has the name, as half a million arrays would slow every search.
    const put = (map, key, i) => map.set(key, map.has(key) ? [map.get(key), i].flat() : i);
    this.keys.forEach((key, i) => {
      const plain = plainer(key);
      put(this.exact, key, i);
      if (plain !== key) put(this.plain, plain, i);
      if (/[\s,;]/.test(key)) this.mostPieces = Math.max(this.mostPieces, key.match(PIECE)?.length ?? 1);
    });
  }

  find(name) {
    const key = name.toLowerCase(), plain = this.plainer(key);
    return [].concat(this.exact.get(key) ?? this.plain.get(plain) ?? this.exact.get(plain) ?? []);
  }

  // Calls `take` with each thing whose name starts with the part, or holds it, and counts them.
  partly(part, isStart, take) {
    const key = part.toLowerCase(), keys = this.keys;
    let count = 0;
    for (let i = 0; i < keys.length; i++) {
      if (isStart ? keys[i].startsWith(key) : keys[i].includes(key)) take(i), count++;
    }
    return count;
  }
}

// `loci` are in the order of the markers' links. `roles` says which markers of a locus the page has,
// `omitted` what it had no room for, and `special` gives a word a meaning of the page's own.
function searcher({ genes, loci, markers, chromosomes, roles, omitted, special = () => null }) {
  const geneNames = new Names(genes.map(gene => gene.gene), unversioned);
  const markerNames = new Names(markers.names, withoutClass);
  const known = [...new Set([...chromosomes, ...markers.spans.keys(), ...genes.map(gene => gene.chrom)])].filter(Boolean);
  const chromosomeOf = chromosomeFinder(known);
  const someChromosomes = known.slice(0, CHROMOSOMES_NAMED).join(", ") + (known.length > CHROMOSOMES_NAMED ? " and others" : "");
  const isName = text => geneNames.find(text).length + markerNames.find(text).length > 0;
  const mostPieces = Math.max(geneNames.mostPieces, markerNames.mostPieces);
  const lociOn = new Map(known.map(chrom => [chrom, []]));
  for (const locus of loci) if (locus.interval_start != null) lociOn.get(locus.chrom)?.push(locus);

  function readName(found, text, keyword) {
    const own = keyword === "marker" ? [] : geneNames.find(text), sites = markerNames.find(text);
    for (const i of own) found.genes.add(genes[i]), found.read("gene", genes[i].gene);
    for (const i of sites) found.flagged()[i] = 1, found.read("marker", markers.names[i]);
    return own.length + sites.length;
  }

  function readPlace(found, { text, keyword, place }, isAlone) {
    const name = place?.[1] ?? /^chr.+|.+(?=:$)/i.exec(text)?.[0].replace(/:$/, "");
    const chrom = name && chromosomeOf(name);
    const extent = place ? extentOf(place, markers.unit) : { ends: [0, Infinity], slack: 0 };
    if (!chrom || !extent) {
      if (place) found.hints.add(!known.length ? "The run has no positions."
        : chrom ? `The run's map is in ${markers.unit}.` : `The run's chromosomes are ${someChromosomes}.`);
      return false;
    }
    const low = extent.ends[0] - extent.slack, high = extent.ends[1] + extent.slack;
    const meets = (start, end) => Math.round(start * markers.steps) <= high && Math.round(end * markers.steps) >= low;
    const ends = [...new Set(extent.ends)].map(at => at / markers.steps);
    const label = place ? markers.spelt(chrom, ...ends) : chrom;
    const kind = !place ? "chromosome" : ends.length > 1 ? "region" : "position";
    const starting = () => genes.filter(gene =>
      gene.chrom === chrom && gene.start_site !== null && meets(gene.start_site, gene.start_site));
    if (keyword === "tss") {
      for (const gene of starting()) found.genes.add(gene);
      found.read(kind, label);
      found.notes.add("It finds the genes whose TSS lies there.");
      return true;
    }
    const [first, last] = markers.between(chrom, low, high);
    found.flagged().fill(1, first, last);
    found.read(kind, label);
    if (kind === "position" && extent.slack) found.notes.add("A position is matched to the digits given.");
    if (first === last) {
      const covering = lociOn.get(chrom).filter(locus => meets(locus.interval_start, locus.interval_end));
      for (const locus of covering) found.loci.set(locus, { byInterval: true });
      found[covering.length ? "covered" : "empty"].push(label);
    }
    const count = isAlone && kind !== "position" && starting().length;
    if (count) found.offers.push([`Show the ${counted(count, "gene")} with a TSS there instead`, `tss:${text}`]);
    return true;
  }

  // Only for a lone word: in a list, a missing gene would bring in strangers.
  function readPart(found, text) {
    const takeGene = i => found.genes.add(genes[i]), takeMarker = i => found.flagged()[i] = 1;
    for (const [names, isStart, take, kind] of [
      [geneNames, true, takeGene, "gene name"], [markerNames, true, takeMarker, "marker ID"], [geneNames, false, takeGene, "gene name"],
    ]) {
      const count = names.partly(text, isStart, take), how = isStart ? "the start" : "a part";
      if (count) return found.notes.add(`Nothing on this page is named \u201c${text}\u201d, so it is read as ${how} of ${counted(count, kind)}.`);
    }
    return false;
  }

  function inWords({ kinds, notes, hints, flags, unknown, covered, empty }) {
    const parts = [...kinds].map(([kind, labels]) => labels.size > NAMED_IN_FULL ? counted(labels.size, kind)
      : `${kind}${labels.size > 1 ? "s" : ""} ${listOf.format(labels)}`);
    return [
      parts.length && `Read as ${parts.join("; and ")}.`, ...notes,
      flags && `A marker or a place finds the loci that have a ${roles} there.`,
      covered.length && `None lies at ${covered.join(", ")}, so the loci whose support interval reaches it are taken.`,
      empty.length && `No locus has one at ${empty.join(", ")}.`,
      unknown.length && `${counted(unknown.length, "word matches", "words match")} nothing: ${unknown.join(", ")}.`,
      ...unknown.length ? [...hints, `This page knows a marker only if it is a ${roles} of some locus.`] : [],
      (flags || unknown.length || !parts.length) && omitted].filter(Boolean).join(" ");
  }

  // Null for an empty query. `genes` were meant with all of their loci, and `loci` says why each matches.
  return query => {
    const words = wordsOf(query.trim(), isName, mostPieces), isAlone = words.length === 1;
    if (!words.length) return null;
    const found = {
      genes: new Set(), loci: new Map(), offers: [], flags: null,
      kinds: new Map(), notes: new Set(), hints: new Set(), unknown: [], covered: [], empty: [],
      read(kind, label) { this.kinds.set(kind, (this.kinds.get(kind) ?? new Set()).add(label)); },
      flagged() { return this.flags ??= new Uint8Array(markers.names.length); },
    };
    for (const word of words) {
      const { keyword, place } = word, text = isName(word.text) ? word.text : word.text.replace(/^(["'])(.+)\1$/, "$2");
      const isRead = !keyword && special(found, text, isAlone) || !place && keyword !== "tss" && readName(found, text, keyword)
        || readPlace(found, word, isAlone) || isAlone && readPart(found, text);
      if (!isRead) found.unknown.push(text);
    }
    if (found.flags) loci.forEach((locus, i) => {
      const hit = markers.among(i, found.flags);
      if (hit) found.loci.set(locus, hit);
    });
    return { genes: found.genes, loci: found.loci, offers: found.offers, sentences: inWords(found) };
  };
}
