"""Whatever a release offered to scripts and programs is still there. Later releases may only add to it."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PARTS = runpy.run_path(str(HERE / "contract.py"))["PARTS"]


def broken(promised, found, where=""):
    if isinstance(promised, dict) and isinstance(found, dict):
        for key, part in promised.items():
            yield from (
                broken(part, found[key], f"{where}/{key}") if key in found else [f"{where}/{key} is gone"]
            )
    elif isinstance(promised, list):
        yield from (f"{where} lacks {item}" for item in promised if item not in found)
    elif None not in (promised, found) and promised != found:
        yield f"{where} was {promised}, and is {found}"


@pytest.mark.parametrize("part", PARTS)
def test_what_each_release_promised_still_holds(part):
    releases, today = sorted((HERE.parent / "fixtures").glob("*/contract.json")), PARTS[part]()
    assert releases
    for release in releases:
        assert list(broken(json.loads(release.read_text())[part], today)) == []


def test_a_break_is_noticed():
    promised = {"flags": ["-a"], "exit": 0, "json": {"noise": "number"}}
    assert len(list(broken(promised, {"flags": ["-b"], "exit": 1, "json": {}}))) == 3
