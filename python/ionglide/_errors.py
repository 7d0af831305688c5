"""The exceptions that stand for the program's failures."""

from collections.abc import Mapping
from typing import Any

Json = Mapping[str, Any]


class IonglideWarning(UserWarning):
    """A warning of the program's."""


class Error(Exception):
    """A command failed. `data` is the object that it printed."""

    def __init__(self, message: str, data: Json | None = None) -> None:
        super().__init__(message)
        self.data: Json = data or {}


class InputError(Error, ValueError):
    """Bad input, with its place as far as that is known."""

    def __init__(self, message: str, data: Json | None = None) -> None:
        super().__init__(message, data)
        self.file: str | None = self.data.get("error_file")
        self.line: int | None = self.data.get("error_line")
        self.key: str | None = self.data.get("error_key")


class LimitError(Error):
    """The job cannot be met: which `limit` binds, why, and what to do."""

    def __init__(self, message: str, data: Json | None = None) -> None:
        super().__init__(message, data)
        self.limit: str = self.data.get("limit", "")
        self.reason: str = self.data.get("reason", "")
        self.advice: str = self.data.get("advice", "")


class LostError(Error):
    """An ion is lost, at `time` (s) and `position` (m) if they are known."""

    def __init__(self, message: str = "the ion is lost",
                 data: Json | None = None) -> None:
        super().__init__(message, data)
        self.time: float | None = self.data.get("lost_time_s")
        self.position: list[float] | None = self.data.get("lost_position_m")


def failure(data: Json) -> Error:
    """Return the exception for the object that a failed command printed."""
    kinds: dict[str, type[Error]] = {
        "usage": InputError, "input": InputError,
        "refused": LimitError, "lost": LostError,
    }
    return kinds.get(data["error_kind"], Error)(data["error"], data)
