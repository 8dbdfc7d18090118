"""A user's TOML file, however their editor saved it."""

import os
import tomllib
from typing import Any

from balance_gym.base.errors import InputError
from balance_gym.files.text import find_encoding, read_bytes


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    content = read_bytes(path)
    text = content.decode(find_encoding(content), errors="replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Each line reads key = value, with text in quotes, "
            "a point in numbers, true and false in lower case, and / in paths."
        ) from None
