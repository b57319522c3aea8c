"""Print pip's constraints for the oldest versions that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["formats"], *extras["report"]]:
    print(requirement.replace(">=", "=="))
