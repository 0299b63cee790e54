"""`qlib init`: copy the notebooks out of the package."""

import shutil
from pathlib import Path

from qlib.core.paths import notebooks


def init(folder: Path) -> None:
    """Copy the notebooks for editing. A notebook that is already there is left alone."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in notebooks().values():
        if (folder / path.name).exists():
            print(f"kept    {folder / path.name} (already there)")
        else:
            shutil.copyfile(path, folder / path.name)
            print(f"copied  {folder / path.name}")
