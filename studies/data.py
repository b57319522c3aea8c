"""Download the public originals, verify them, and convert them."""

import hashlib
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from hetqtl.errors import InputError
from hetqtl.io.results.files import atomic_write
from studies import conversion

TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Original:
    name: str
    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def url(self) -> str:
        return f"https://raw.githubusercontent.com/{self.repository}/{self.commit}/{self.path}"


# fmt: off
ORIGINALS = {
    "yeast": [
        Original("yeast.rda", "StoreyLab/trigger",
                 "2cfedc02d6dcc526633dcf14f73bdfc0016513b3", "data/yeast.rda",
                 "5991586650ecaa1109604187f3b028baae4bb604e35c1570c1752704ef20d0eb"),
    ],
    "hapmap": [
        Original("SangerData2.rda", "jonlachmann/GMJMCMC",
                 "669782bad0f1df05bfc18d89784ef516a0b32129", "data/SangerData2.rda",
                 "3b3581e01eb12480c3094759914811bb9dcefe95ce7c8376453a788560be9e5a"),
        Original("ceu_21.rda", "bioc/GGdata",
                 "e15af34bb1ba85833be94635cf653d81b06ba459", "inst/parts/21.rda",
                 "80afd7b0078e2427166572186d0f52cb69431f41dbcd986129727bfaa57e4758"),
        Original("yri_21.rda", "bioc/hmyriB36",
                 "fcf4671bd2041ff35df52588f630ae37d0e32ca4", "inst/parts/21.rda",
                 "00538c72300317cc854de0c3758fea6462b2b4474bdb7c8e5e9923083a4f4858"),
        Original("snpLocs_21.rda", "bioc/GGtools",
                 "12f5d36e9f4159ad19ff286d3ecc9e4b99001bbb", "data/snpLocs_21.rda",
                 "512b928f16a179277cec51402ee88f04690c3e4ad779e30d11d368fbeb9ebe4f"),
    ],
    "weo": [
        Original("data_2510.rda", "mitsuoxv/imf-weo",
                 "03b77af3bd6505ea93e5f3f7b342ccdb0a4c3433", "data/data_2510.rda",
                 "8a9ac7ed2f5cc402c61687f03b4914b1f0ffff79732464afa4e7f4f3af7d2c88"),
    ],
}
# fmt: on
CREDITS = {
    "yeast": "Brem and Kruglyak (2005), as shipped in the R package trigger (GPL-3).",
    "hapmap": "Stranger et al. (2007) for expression, and the International HapMap Project.",
    "weo": "The IMF's World Economic Outlook of October 2025, under the IMF's terms.",
}


def provide(folder: Path, mirror: str | None) -> None:
    wanted = [
        name
        for name, (_, files) in conversion.CONVERSIONS.items()
        if not all((folder / name / file).exists() for file in files)
    ]
    upstream = folder / "upstream"
    problems = [_fetch(each, upstream, mirror) for name in wanted for each in ORIGINALS[name]]
    if any(problems):
        raise InputError(
            "\n  ".join(
                ["Some originals are not here. Fetch them by hand:", *filter(None, problems)]
            )
        )
    for name in wanted:
        conversion.convert(name, upstream, folder / name)
        (folder / name / "CREDIT.txt").write_text(CREDITS[name] + "\n")
        print(f"{folder / name}: {CREDITS[name]}")
    if not wanted:
        print(f"{folder} already holds the converted data.")


def _fetch(original: Original, folder: Path, mirror: str | None) -> str:
    """What the user must do, if anything."""
    path = folder / original.name
    url = f"{mirror.rstrip('/')}/{original.name}" if mirror else original.url
    if path.exists():
        if hashlib.sha256(path.read_bytes()).hexdigest() == original.sha256:
            return ""
        return f"replace {path}, whose checksum is wrong, with {original.url}"
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            content = response.read()
    except OSError as error:
        return f"save {original.url} as {path} (the download failed: {error})"
    if hashlib.sha256(content).hexdigest() != original.sha256:
        return f"save {original.url} as {path} (the download had the wrong checksum)"
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as stream:
        stream.write(content)
    return ""
