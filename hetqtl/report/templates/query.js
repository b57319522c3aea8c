// Cuts a query into words. An ID or a place may itself hold the commas and spaces that part words.
const PIECE = /[^\s,;]+/g, KEYWORD = /^(marker|tss):(?=.)/i;
// A last group of digits may be half typed.
const AMOUNT = String.raw`((?:\d{1,3}(?:,\d{3})+|\d+)(?:,\d{1,2}$)?(?:\.\d*)?)(?: ?(bp|kb|mb|cm))?`;
const PLACE = new RegExp(
  String.raw`([^\s,;:]+): ?${AMOUNT}(?: ?(?:[-\u2010-\u2015\u2212]|\.\.) ?(?:${AMOUNT}|$))?(?![^\s,;])`, "iy");
const STEPS = { bp: 1, kb: 1e3, mb: 1e6, cm: 1e6 };

// Each word is the longest stretch that is a name or a place, or else one piece. A name wins a tie,
// since an ID may look like a position that it does not have.
function wordsOf(text, isName, mostPieces) {
  const pieces = [...text.matchAll(PIECE)].map(each => [each.index, each.index + each[0].length]), words = [];
  for (let i = 0; i < pieces.length;) {
    const [from, to] = pieces[i], first = text.slice(from, to);
    const keyword = !isName(first) && KEYWORD.exec(first)?.[1].toLowerCase() || "";
    const start = from + (keyword ? keyword.length + 1 : 0);
    const named = pieces.slice(i, i + mostPieces).findLast(([, end]) => isName(text.slice(start, end)))?.[1];
    PLACE.lastIndex = start;
    const found = PLACE.exec(text), place = PLACE.lastIndex > (named ?? 0) ? found : null;
    const end = place ? PLACE.lastIndex : named ?? to;
    words.push({ text: text.slice(start, end), keyword, place });
    while (pieces[i]?.[0] < end) i++;
  }
  return words;
}

// A place's ends in steps, or null if its unit is not of the map's kind. A position reaches as far as
// its last digit leaves open, so that 2:9.239 cM finds a marker at 9.23901.
function extentOf([, , from, fromUnit, to, toUnit], mapUnit) {
  const [low, high] = [[from, fromUnit ?? toUnit], [to ?? from, toUnit ?? fromUnit]].map(([digits, given]) => {
    const unit = (given ?? mapUnit).toLowerCase(), decimals = digits.split(".")[1]?.length ?? 0;
    const steps = Math.round(Number(digits.replaceAll(",", "")) * STEPS[unit]);
    return (unit === "cm") === (mapUnit === "cM") && { steps, slack: to ? 0 : Math.floor(STEPS[unit] / 10 ** decimals / 2) };
  });
  return low && high ? { ends: [low.steps, high.steps].sort((a, b) => a - b), slack: low.slack } : null;
}

const bareChromosome = name => name.toUpperCase().replace(/^(CHR(OM(OSOME)?)?_?)?0*(?=.)/, "").replace(/^M$/, "MT");

// Yeast's and worms' chromosomes are written in either kind of numeral. A lone X may be the sex
// chromosome, so it is the tenth only in yeast's genome of sixteen.
const ROMAN = "I II III IV V VI VII VIII IX X XI XII XIII XIV XV XVI".split(" ");
function chromosomeFinder(known) {
  const bare = new Map(known.map(chrom => [bareChromosome(chrom), chrom]));
  const isYeast = bare.has("XVI") || bare.has("16") && !bare.has("18") && !bare.has("X");
  const other = key => key === "X" || key === "10" ? isYeast && (key === "X" ? "10" : "X")
    : ROMAN[key - 1] ?? String(ROMAN.indexOf(key) + 1 || "");
  return name => known.includes(name) ? name : bare.get(bareChromosome(name)) ?? bare.get(other(bareChromosome(name)));
}
