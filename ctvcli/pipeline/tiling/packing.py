"""Saves the core's dataclasses as arrays and JSON. A pickle could run code from a shared folder."""

import json
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np


def save(path: Path, value: object) -> None:
    arrays: dict[str, Any] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = item
            return {"array": name}
        if is_dataclass(item):
            kind = type(item)
            parts = {field.name: plain(getattr(item, field.name)) for field in fields(item)}
            return {"class": [kind.__module__, kind.__name__], "fields": parts}
        if isinstance(item, dict):
            return {"mapping": {key: plain(part) for key, part in item.items()}}
        if isinstance(item, tuple | list):
            return {type(item).__name__: [plain(part) for part in item]}
        return item.item() if isinstance(item, np.generic) else item

    tree = json.dumps(plain(value))
    with path.open("wb") as file:
        np.savez_compressed(file, tree=tree, **arrays)


def load(path: Path) -> Any:
    with np.load(path) as file:

        def built(item: Any) -> Any:
            match item:
                case {"array": name}:
                    return file[name]
                case {"class": [module, name], "fields": parts}:
                    return _known_class(module, name)(**{key: built(part) for key, part in parts.items()})
                case {"mapping": parts}:
                    return {key: built(part) for key, part in parts.items()}
                case {"tuple": parts}:
                    return tuple(map(built, parts))
                case {"list": parts}:
                    return list(map(built, parts))
            return item

        return built(json.loads(file["tree"].item()))


def _known_class(module: str, name: str) -> Any:
    kind = getattr(sys.modules.get(module), name, None)
    if not (module.startswith("ctvcli.core.") or module == "ctvcli.window") or not is_dataclass(kind):
        raise ValueError(f"{module}.{name} is not one of ctv's records")
    return kind
