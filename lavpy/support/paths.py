"""The paths that the user gives."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """The path with a leading '~' expanded. Unlike `Path.expanduser`, this leaves a name such as '~old.xlsx' alone."""
    return Path(os.path.expanduser(os.fsdecode(path)))
