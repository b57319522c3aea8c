// The markers of the loci, as marker_links.py packs them. A link is one marker of one locus.
const ROLES = ["", "proxy", "lead"];

function summed(gaps) {
  let sum = 0;
  return Float64Array.from(gaps, gap => sum += gap);
}

class Markers {
  constructor(data) {
    Object.assign(this, { unit: data.unit, steps: data.steps, roles: data.role, pips: data.probability });
    this.positions = summed(data.positionGaps); // in steps
    this.names = data.names.map((name, i) => name.replace("\0", this.positions[i]));
    this.linked = Int32Array.from(summed(data.markerGaps));
    this.firstLinks = Int32Array.from(summed([0, ...data.linkCounts]));
    let end = 0;
    this.spans = new Map(data.chromosomes.map(([chrom, count]) => [chrom, [end, end += count]]));
  }

  // The first marker from `low` steps on, and the one after the last up to `high`.
  between(chrom, low, high) {
    const firstFrom = at => {
      let [left, right] = this.spans.get(chrom) ?? [0, 0];
      while (left < right) {
        const middle = (left + right) >> 1;
        if (this.positions[middle] < at) left = middle + 1; else right = middle;
      }
      return left;
    };
    return [firstFrom(low), firstFrom(high + 1)];
  }

  // Which of a locus's markers are flagged: how many, their PIP together, and the last one's link.
  among(locus, flags) {
    let count = 0, pip = 0, link;
    for (let j = this.firstLinks[locus]; j < this.firstLinks[locus + 1]; j++) {
      if (flags[this.linked[j]]) count++, pip += this.pips[j] ?? 0, link = j;
    }
    return count ? { count, pip, link } : null;
  }

  link(j) {
    const marker = this.linked[j];
    let chrom = "";
    for (const [name, [, end]] of this.spans) if (marker < end) { chrom = name; break; }
    const pos = chrom ? this.positions[marker] / this.steps : null;
    return { term: this.names[marker], chrom, pos, probability: this.pips[j], role: ROLES[this.roles[j]] };
  }

  // The likeliest first.
  of(locus) {
    const first = this.firstLinks[locus];
    return Array.from({ length: this.firstLinks[locus + 1] - first }, (_, k) => this.link(first + k))
      .sort((a, b) => (b.probability ?? -1) - (a.probability ?? -1));
  }

  spelt(chrom, ...positions) {
    if (positions[0] === null) return "";
    return `${chrom}:${positions.map(grouped.format).join("\u2013")}${this.unit === "bp" ? "" : ` ${this.unit}`}`;
  }
}
