"""The report's time and size, with its gene plots and without them, and the time of a search."""

import re
import shutil

from benchmarks.common import HETQTL, WORKSPACE, fit, measure, need
from benchmarks.genome import PLACED_YEAST
from benchmarks.scale import GENOME_BP, GTEX_GENES, WINDOW, write_study
from hetqtl import Run

LISTED, ROUNDS = 1000, 3  # the names in a pasted list; the times that each query is typed
# From the keystroke's event until the frame with the new table has been painted.
TIMED_SEARCH = """async query => {
  const field = document.getElementById("search"), started = performance.now();
  field.value = query;
  field.dispatchEvent(new Event("input"));
  await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
  return (performance.now() - started) / 1000;
}"""


def queries(run: Run) -> dict[str, str]:
    genes, members = run.genes["gene"], run.credible_sets.drop_duplicates("term")
    some = members.sample(LISTED, random_state=0)
    marker = some.iloc[0]
    return {
        "a gene": genes.iloc[-1],
        "a gene's first letter": genes.iloc[-1][0],
        "a list of genes": " ".join(genes.sample(LISTED, random_state=0)),
        "a marker": marker["term"],
        "a marker's first letter": marker["term"][0],
        "a list of markers": " ".join(some["term"]),
        "a position": f"{marker['chrom']}:{marker['pos']}",
        "a region": f"{marker['chrom']}:1-{members['pos'].max()}",
        "no match": "nothing",
        "an emptied field": "",
    }


def search_seconds(run: Run) -> dict[str, float]:
    """The slowest of each query's rounds, in Chromium."""
    from playwright.sync_api import sync_playwright

    typed = queries(run)
    with sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.goto((run.path / "report.html").resolve().as_uri())
        tab.click("#search")  # which waits for the data to be unpacked
        rounds = [[tab.evaluate(TIMED_SEARCH, q) for q in typed.values()] for _ in range(ROUNDS)]
    return dict(zip(typed, map(max, *rounds), strict=True))


def measured(name: str, run: Run) -> dict[str, object]:
    bare, whole = (measure(*HETQTL, "report", run.path, *o) for o in (["--plots", 0], []))
    page, searches = (run.path / "report.html").read_bytes(), search_seconds(run)
    print(f"{name}:", ", ".join(f"{kind} {seconds:.3f} s" for kind, seconds in searches.items()))
    return {
        "Run": name,
        "Genes": len(run.genes),
        "Markers in credible sets": len(run.credible_sets),
        "Seconds": round(whole.seconds),
        "Seconds with `--plots 0`": round(bare.seconds),
        "Gene plots": b"".join(re.findall(rb"page holds ([\d,]+) plot", page)).decode(),
        "MB": round(len(page) / 1e6, 1),
        "Sets whole": "no" if b'id="omitted"' in page else "yes",
        "Slowest search, seconds": round(max(searches.values()), 2),
    }


def main() -> None:
    need("chromium", "chromium")
    genes, markers = write_study(300, 1_000_000, GTEX_GENES, GENOME_BP)
    simulated = ["--genes", genes, "--markers", markers, "--cis-window", WINDOW]
    runs = {"Yeast": PLACED_YEAST, "Simulated, in cis": simulated}
    WORKSPACE.table("report", [measured(name, fit("report", *runs[name])[0]) for name in runs])


if __name__ == "__main__":
    main()
