"""Where a study finds its data and its runs, and leaves tables and figures for the manual."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from hetqtl.inference.fitting.scoring import median_and_error
from hetqtl.io.results.files import atomic_write, write_frame

Row = dict[str, Any]


@dataclass(frozen=True)
class Workspace:
    results: Path
    data: Path

    def path(self, *parts: str) -> Path:
        """Under the results, with its folder made."""
        path = self.results.joinpath(*parts)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def save(self, name: str, frame: pd.DataFrame) -> None:
        write_frame(frame, self.path(f"{name}.tsv"))

    def load(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.results / f"{name}.tsv", sep="\t")

    def table(self, name: str, rows: pd.DataFrame | Sequence[Row], note: str = "") -> None:
        """Print it, and keep it for the manual's block of the same name."""
        text = markdown(pd.DataFrame(rows)) + (f"\n{note}\n" if note else "")
        with atomic_write(self.path("tables", f"{name}.md")) as stream:
            stream.write(text.encode())
        print(f"\n{name}\n\n{text}", flush=True)

    def figure(self, name: str, figure: Any) -> None:
        from hetqtl.report.style import save

        save(figure, self.path("figures", f"{name}.png"))


def markdown(frame: pd.DataFrame) -> str:
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "".join("| " + " | ".join(map(_cell, row)) + " |\n" for row in rows)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if float(value).is_integer() or abs(value) >= 100 else f"{value:.3g}"


def with_error(value: float, error: float) -> str:
    return f"{_cell(value)} ({error:.2g})" if np.isfinite(error) else _cell(value)


def median_cell(values: pd.Series) -> str:
    return with_error(*median_and_error(values.to_numpy(float)))


def grid(**levels: Sequence[Any]) -> list[Row]:
    return [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]


def replicated(
    trial: Callable[..., list[Row]], settings: Sequence[Row], replicates: int
) -> pd.DataFrame:
    """`trial(random, **setting)` on every CPU. A replicate's seed does not depend on the count."""
    tasks = list(product(range(len(settings)), range(replicates)))
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        results = joblib.Parallel(n_jobs=-1)(
            joblib.delayed(trial)(np.random.default_rng(task), **settings[task[0]])
            for task in tasks
        )
    return pd.DataFrame(
        settings[place] | {"replicate": replicate + 1} | row
        for (place, replicate), rows in zip(tasks, results, strict=True)
        for row in rows
    )


def replicate_note(trials: pd.DataFrame) -> str:
    """How many replicates stand behind a table, and how many of its fits did not converge."""
    fits = trials["converged"].dropna().astype(bool)
    count = trials["replicate"].max()
    return f"{count:,} replicates; {(~fits).sum():,} of {len(fits):,} fits did not converge."
