"""What the classes that users pickle have in common."""

from typing import Any, Self

from lavpy.storage.old_pickles import begin_loading


class Stored:
    """Tells format 1 from later ones before the pickle's content is read. `__setstate__` must call `end_loading`."""

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        empty = super().__new__(cls)
        if not arguments and not options:
            begin_loading(empty)
        return empty

    def __getnewargs__(self) -> tuple[str]:
        return ("plain data",)
