"""The report's time and size, with its gene plots and without them."""

import re

from benchmarks.common import HETQTL, WORKSPACE, fit, measure
from benchmarks.genome import PLACED_YEAST
from benchmarks.scale import GENOME_BP, GTEX_GENES, WINDOW, write_study


def main() -> None:
    genes, markers = write_study(300, 1_000_000, GTEX_GENES, GENOME_BP)
    simulated = ["--genes", genes, "--markers", markers, "--cis-window", WINDOW]
    rows = []
    for name, options in {"Yeast": PLACED_YEAST, "Simulated, in cis": simulated}.items():
        run = fit("report", *options)[0]
        bare, whole = (measure(*HETQTL, "report", run.path, *o) for o in (["--plots", 0], []))
        page = (run.path / "report.html").read_bytes()
        rows.append(
            {
                "Run": name,
                "Genes": len(run.genes),
                "Seconds": round(whole.seconds),
                "Seconds with `--plots 0`": round(bare.seconds),
                "Gene plots": b"".join(re.findall(rb"page holds ([\d,]+) plot", page)).decode(),
                "MB": round(len(page) / 1e6, 1),
            }
        )
    WORKSPACE.table("report", rows)


if __name__ == "__main__":
    main()
