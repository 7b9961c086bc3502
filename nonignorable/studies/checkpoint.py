"""A study's finished runs, one JSON line each, so that an interrupted study resumes."""

import json
import os
from typing import Any

from nonignorable.support.errors import InputError
from nonignorable.support.output import PathLike, check_writable, writing

Rows = list[dict[str, Any]]


class Checkpoint:
    """The first line identifies the study. A last line that was cut short is discarded."""

    def __init__(self, path: PathLike, study: str) -> None:
        self.path = check_writable(path)
        header = json.dumps({"nonignorable_study": study}).encode() + b"\n"
        text = self.path.read_bytes() if self.path.exists() else b""
        if not (text.startswith(header) or header.startswith(text)):
            raise InputError(
                f"{str(path)!r} is not a checkpoint of this study, seed and release. "
                "Name another file, or remove that one."
            )
        whole = text[: text.rfind(b"\n") + 1]
        try:
            self.done: dict[int, Rows] = dict(map(json.loads, whole.splitlines()[1:]))
        except (ValueError, TypeError) as error:
            raise InputError(f"The checkpoint {str(path)!r} is damaged. Remove it.") from error
        if whole:
            os.truncate(self.path, len(whole))
        else:
            with writing(path):
                self.path.write_bytes(header)

    def add(self, runs: dict[int, Rows]) -> None:
        with writing(self.path), self.path.open("a", encoding="utf-8") as file:
            file.writelines(json.dumps(item) + "\n" for item in runs.items())
