const ROWS_AT_A_TIME = 25, WIDTH = 320, one = selector => document.querySelector(selector);
let shown = ROWS_AT_A_TIME;

function add(parent, tag, text, kind) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text ?? "";
  child.className = kind ?? "";
  return child;
}

const spelt = value => value === null ? "NA" : value && Math.abs(value) < 1e-3 ? value.toExponential(1) : `${value}`;

// A whole name finds that gene alone, and anything else the names that contain it.
function matching() {
  const words = one("#search").value.toLowerCase().split(/[\s,;]+/).filter(Boolean);
  const names = new Set(genes.map(gene => gene[0].toLowerCase()));
  const fits = name => !words.length || words.some(word => names.has(word) ? name === word : name.includes(word));
  const differs = gene => [gene[3], gene[5]].some(q => q !== null && q < 0.05);
  return genes.filter(gene => fits(gene[0].toLowerCase()) && (!one("#differing").checked || differs(gene)));
}

function list() {
  const found = matching(), body = one("#genes tbody");
  body.replaceChildren();
  for (const gene of found.slice(0, shown)) {
    const row = add(body, "tr");
    add(add(row, "td"), "button", gene[0], "gene plotted").onclick = () => showEffects(gene);
    gene.slice(1, 6).forEach(value => add(row, "td", spelt(value), "number"));
  }
  one("#count").textContent = `Genes listed, surest first: ${found.length.toLocaleString("en")}`;
  one("#more").hidden = found.length <= shown;
}

function interval([estimate, se, shrunken, lfsr], x) {
  const zero = `<path d="M${x(0)} 0v20" stroke="#8a8f98"/>`;
  const marks = estimate === null ? "" :
    `<path d="M${x(estimate - 1.96 * se)} 10H${x(estimate + 1.96 * se)}M${x(estimate)} 6v8" stroke="#626974"/>` +
    `<path d="M${x(shrunken)} 5l5 5-5 5-5-5z" stroke="currentColor" fill="${lfsr < 0.05 ? "currentColor" : "white"}"/>`;
  return `<svg width="${WIDTH}" height="20" style="display:block" aria-hidden="true">${zero}${marks}</svg>`;
}

function showEffects(gene) {
  one("dialog h3").textContent = gene[0];
  one("#effects").replaceChildren();
  for (const [component, term, allele, effects] of gene[6]) {
    const table = add(one("#effects"), "table"), heads = add(add(table, "thead"), "tr"), body = add(table, "tbody");
    const isSure = effects.some(each => each[3] !== null && each[3] < 0.05);
    const caption = `Effect of ${term}${allele && `, allele ${allele},`} on the ${component === "mean" ? "mean" : "log variance"}`;
    add(table, "caption", caption + (isSure ? "" : " (the best marker, but sure in no context)"), component);
    ["Context", "Estimate", "SE", "Posterior mean", "lfsr", ""].forEach((name, j) => add(heads, "th", name, j ? "number" : ""));
    const ends = effects.flatMap(([estimate, se, shrunken]) => [estimate - 1.96 * se, estimate + 1.96 * se, shrunken]);
    const low = Math.min(0, ...ends), high = Math.max(0, ...ends);
    const x = value => 6 + (WIDTH - 12) * (value - low) / (high - low || 1);
    effects.forEach((own, j) => {
      const row = add(body, "tr");
      add(row, "td", contexts[j]);
      own.forEach(value => add(row, "td", spelt(value), "number"));
      add(row, "td", "", component).innerHTML = interval(own, x);
    });
  }
  one("dialog").showModal();
}

one("#search").oninput = one("#differing").onchange = () => { shown = ROWS_AT_A_TIME; list(); };
one("#more").onclick = () => { shown *= 4; list(); };
one("#close").onclick = () => one("dialog").close();
addEventListener("pageshow", list);
