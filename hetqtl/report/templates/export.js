// Saves rows as a TSV file.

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
  Object.assign(document.createElement("a"), { href, download: `hetqtl-${name}.tsv` }).click();
}

// The columns of credible_sets.tsv, and the set's size there, by which a set that was cut shows.
function downloadSets(name, loci) {
  download(name, ["gene", "component", "locus", "term", "chrom", "pos", "probability", "set_size"],
    loci.flatMap(({ gene, component, term: locus, set_size, number }) => markers.of(number)
      .filter(link => link.probability !== null).map(link => ({ ...link, gene, component, locus, set_size }))));
}
