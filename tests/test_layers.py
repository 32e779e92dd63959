import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter

from support import ROOT, SAMPLE

BASE = {"arrays", "background", "errors", "infinities", "version", "window", "wording"}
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
PARTS = [
    name.removesuffix(".__init__") for name in MODULES if name.endswith("__init__") and name.count(".") > 2
]


@cache
def imports(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return tuple(names)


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


def door(package):
    tree = ast.parse(MODULES[f"{package}.__init__"].read_text(encoding="utf-8"))
    listed = [
        node.value for node in tree.body if isinstance(node, ast.Assign) and node.targets[0].id == "__all__"
    ]
    return ast.get_docstring(tree), ast.literal_eval(listed[0])


def test_each_part_says_what_it_is_and_is_entered_by_its_door():
    for package in PARTS:
        about, names = door(package)
        assert 0 < len(about.splitlines()) <= 2
        for module, path in MODULES.items():
            for name in imports(path):
                if name.startswith(package + ".") and not module.startswith(package + "."):
                    assert name.removeprefix(package + ".").split(".")[0] in names, f"{module} imports {name}"


def test_no_parts_of_a_layer_import_each_other():
    def part(name):
        return ".".join(name.split(".")[:3])

    graph = defaultdict(set)
    for module, path in MODULES.items():
        graph[part(module)] |= {part(name) for name in imports(path) if name.startswith("ctvcli.")} - {
            part(module)
        }
    assert "ctvcli.core.auto" not in graph["ctvcli.core.task"]
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph)


def test_the_audit_imports_nothing_from_the_stages_that_it_judges():
    used = {
        name.split(".")[2]
        for module, path in MODULES.items()
        for name in imports(path)
        if module.startswith("ctvcli.core.judging") and name.startswith("ctvcli.core.")
    }
    assert used == {"judging", "filters", "matrices", "parallel", "robust"}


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
