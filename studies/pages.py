"""Keep the manual's tables and figures those of the latest runs."""

import re
import shutil
from pathlib import Path

BLOCK = re.compile(r"(<!-- table: (?P<name>[\w-]+) -->\n)(?P<body>.*?)(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"\]\([\w./]*?(figures/[\w-]+\.png)\)")


def refresh(page: Path, results: Path) -> None:
    """A block or figure that has no result yet stays as it is."""

    def filled(block: re.Match[str]) -> str:
        table = results / "tables" / f"{block['name']}.md"
        return f"{block[1]}\n{table.read_text()}\n{block[4]}" if table.exists() else block[0]

    text = page.read_text()
    page.write_text(BLOCK.sub(filled, text))
    for link in FIGURE.finditer(text):
        if (results / link[1]).exists():
            shutil.copyfile(results / link[1], page.parent / link[0][2:-1])
