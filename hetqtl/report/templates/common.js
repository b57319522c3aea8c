// What both reports need: their data, words for numbers, and the dialog.
const element = id => document.getElementById(id);
const carried = id => JSON.parse(element(id).textContent);
const grouped = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });
const counted = (count, one, several = `${one}s`) => `${grouped.format(count)} ${count === 1 ? one : several}`;

async function unpacked(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

function rowsOf(columns) {
  const names = Object.keys(columns);
  return (columns[names[0]] ?? []).map((_, i) => {
    const row = {};
    for (const name of names) row[name] = columns[name][i];
    return { ...row }; // the copy is laid out for quick reading
  });
}

// Only textContent is set, so that no ID is ever read as markup.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function number(value) {
  if (value === null) return "NA";
  const isTiny = value !== 0 && Math.abs(value) < 1e-3;
  return isTiny ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

function onClick(selector, act) {
  document.addEventListener("click", ({ target }) => target.matches(selector) && act(target));
}

// The second click of a double click must not act on what the first one put under the pointer.
let firstClicked;
for (const type of ["mousedown", "click"]) {
  document.addEventListener(type, event => {
    if (event.detail < 2) firstClicked = event.target;
    else if (event.target !== firstClicked) event.preventDefault(), event.stopPropagation();
  }, { capture: true });
}

onClick("dialog, #close", () => element("dialog").close());
