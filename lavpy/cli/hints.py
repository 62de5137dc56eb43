"""Adding to a message the flags for the options that it names as Python does."""

import re
import shlex

from lavpy.cli.arguments import READING
from lavpy.options.declared import OPTIONS

_FLAGS = [*READING, "nfactors", "ov_names", *(name for name in OPTIONS if OPTIONS[name].values.on_command_line)]
# An option that opens a message is its subject, which the user has passed already.
_OPTION = re.compile(rf"(?<=\s)({'|'.join(_FLAGS)})=('[^']*'|\[[^\]]*\]|-?\w+(?:\.\d+)?)?")
_PYTHON_CALL = re.compile(r"\bpandas\.\w+\(.*\)")


def with_flags(message: str) -> str:
    if "\n" in message:  # it quotes the model
        return message
    flags = dict.fromkeys(_flag(*option) for option in _OPTION.findall(_PYTHON_CALL.sub("", message)))
    return f"{message} (As flags: {'; '.join(flags)})" if flags else message


def _flag(name: str, value: str) -> str:
    flag = name.replace("_", "-")
    if name == "ordered":
        value = {"True": "all", "False": "none"}.get(value, value)
    if value in ("", "True", "False"):
        return f"--no-{flag}" if value == "False" else f"--{flag}"
    items = value.strip("[]").split(", ") if value.startswith("[") else [value]
    text = ",".join(item.strip("'") for item in items)
    return f"--{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"
