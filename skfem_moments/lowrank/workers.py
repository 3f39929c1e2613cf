"""Where the blocks of a factor live, and where the work on them is done."""

from collections.abc import Callable, Iterable
from typing import Any

from ..memory import available_bytes

Handle = Any
"""Stands for a value that the workers hold. In one process it is the value itself."""


class Workers:
    """This process as the only worker. A cluster overrides each method, and nothing else differs."""

    count = 1

    def share(self, value: Any) -> Handle:
        """Give `value` to all workers, once."""
        return value

    def submit(self, worker: int, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Let a worker call a pure function and keep the result. Handles may be arguments, also in lists."""
        return function(*arguments)

    def gather(self, handles: Iterable[Handle]) -> list[Any]:
        """Fetch results."""
        return list(handles)

    def available_bytes(self) -> float:
        """The memory that the workers can still take, in all."""
        return available_bytes()
