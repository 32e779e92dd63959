import ast
import subprocess
import sys
from graphlib import TopologicalSorter

from support import ROOT, SAMPLE

BASE = {"arrays", "errors", "version"}
ALLOWED = {
    "cli": {"report", "pipeline", "formats", "core"},
    "report": {"pipeline", "formats", "core"},
    "pipeline": {"formats", "core"},
    "api": {"core"},
    "__init__": {"api"},
    "__main__": {"cli"},
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "ctvcli").rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for module, path in MODULES.items():
        layer = module.split(".")[1]
        for name in imports(path):
            package, _, rest = name.partition(".")
            if package == "ctvcli":
                assert rest.split(".")[0] in {layer, *BASE, *ALLOWED.get(layer, ())}, (
                    f"{module} imports {name}"
                )
            assert layer == "cli" or package not in ("typer", "rich"), f"{module} imports {name}"


def test_no_modules_import_each_other():
    graph = {
        module: {
            found for name in imports(path) for found in (name, name.rpartition(".")[0]) if found in MODULES
        }
        for module, path in MODULES.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_help_and_info_load_no_heavy_library():
    for arguments in (["--help"], ["info", SAMPLE]):
        log = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "ctvcli", *arguments],
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
        assert not loaded & {
            "scipy",
            "h5py",
            "matplotlib",
            "tifffile",
            "pyproj",
            "distributed",
            "av",
            "jinja2",
        }
