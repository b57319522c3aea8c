"""All of yeast with the defaults, on one process and on two."""

from benchmarks.common import WORKSPACE, YEAST, fit

PLACED_YEAST = [*YEAST, "--gene-positions", WORKSPACE.data / "yeast/genes.tsv"]
PLACED_YEAST += ["--marker-positions", WORKSPACE.data / "yeast/markers.tsv"]


def main() -> None:
    fit("genome", *PLACED_YEAST, "--gene", "YNL145W")  # compiles
    runs = {jobs: fit("genome", *PLACED_YEAST, "--jobs", jobs) for jobs in (1, 2)}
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
    WORKSPACE.table("genome", rows)


if __name__ == "__main__":
    main()
