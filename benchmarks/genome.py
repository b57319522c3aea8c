"""All of yeast with the defaults, on one process and on two; and its report."""

from benchmarks.common import HETQTL, WORKSPACE, YEAST, fit, measure, scratch


def main() -> None:
    folder = WORKSPACE.data / "yeast"
    options = [*YEAST, "--gene-positions", folder / "genes.tsv"]
    options += ["--marker-positions", folder / "markers.tsv"]
    fit("genome", *options, "--gene", "YNL145W")  # compiles
    runs = {jobs: fit("genome", *options, "--jobs", jobs) for jobs in (1, 2)}
    rows = [
        {
            "Jobs": jobs,
            "Seconds": round(measured.seconds),
            "Speed-up": round(runs[1][1].seconds / measured.seconds, 2),
            "Core-seconds in genes": round(run.info["timings"]["gene_seconds"]),
            "Peak MB a process": round(measured.megabytes),
        }
        for jobs, (run, measured) in runs.items()
    ]
    seconds = measure(*HETQTL, "report", scratch("genome")).seconds
    size = (scratch("genome") / "report.html").stat().st_size / 1e6
    WORKSPACE.table("genome", rows, f"The report took {seconds:.1f} s, and is {size:.1f} MB.")


if __name__ == "__main__":
    main()
