"""The paths that the user gives."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading '~'. Unlike `Path.expanduser`, this lets a name such as '~old.xlsx' be."""
    return Path(os.path.expanduser(os.fsdecode(path)))
