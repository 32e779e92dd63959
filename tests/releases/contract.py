"""What a script or a program can rely on in the installed ctv, as plain data.

To record a release, run this with that release installed: python contract.py > ../fixtures/NAME/contract.json
"""

import contextlib
import dataclasses
import inspect
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from typer.main import get_command
from typer.testing import CliRunner

import ctvcli
from ctvcli.cli.app import build_app

SAMPLES = Path(__file__).parents[2] / "sample_data"
# Run in order, in one folder. Lines may be added, and none changed.
SCRIPT = """
convert sample_data/indian_pines.hdr -o in.hdr --window 0,0,40,36 --bands 1-30 --interleave bil --dtype int16
convert in.hdr -o in.mat --compress
convert in.hdr -o in.mat
convert in.hdr -o in.tif --nodata -9999 --overwrite --ram 1G
convert in.hdr -o in.unknown
info in.hdr
info in.mat --var data --preview look.png
info absent.hdr
denoise in.hdr -o a.h5 --residual r.tif --report r.html --trace t.csv --threads 1 --ram 1G
denoise in.hdr -o a.h5 --skip-existing
denoise in.hdr -o b.h5 --lambda 0.1 --tol 1e-3 --max-iter 20 --normalize none --inpaint --resume
denoise in.hdr -o c.h5 --method ctv --lambda 0.1 --tol 1e-3 --max-iter 5
denoise in.hdr -o d.h5 --method ctv-l2
denoise in.hdr -o e.h5 --method tctv --max-iter 3
denoise in.hdr -o f.h5 --method pcp
denoise in.hdr -o g.h5 --method mnf --lambda 0.1
denoise in.hdr a.h5 -o batch
denoise in.hdr absent.hdr -o batch/{stem}.tif
denoise in.hdr -o h.h5 --method unknown
denoise in.hdr -o h.h5 --bands 99
evaluate a.h5
evaluate a.h5 --noisy in.hdr --per-band bands.csv
evaluate a.h5 --reference in.hdr --plot scores.png
simulate cube -o cube.h5 --rank 3
simulate noise in.hdr -o noisy.h5 --gaussian 0.1 --sparse 0.1 --stripes 0.1 --dead-lines 0.01 --seed 2
separate sample_data/clip --mask masks --background back.h5 --score score.h5
evaluate masks --truth sample_data/clip_masks
simulate noise in.hdr -o striped.h5 --offsets 0.1 --gains 0.02 --dropouts 0.01 --seed 1
denoise striped.h5 -o i.nc --flags flags.tif --uncertainty error.h5 --strength 0.5 --bad-bands 1-2
denoise striped.h5 -o j.tif --remove stripes,dead --cog
denoise in.hdr -o k.h5 --remove unknown
convert --stack in.hdr in.tif -o both.h5
separate sample_data/clip --mask kept.h5 --keep-shadows
survey in.hdr striped.h5 -o camera.h5
survey in.hdr striped.h5 -o camera.h5 --skip-existing
denoise striped.h5 -o l.h5 --sensor camera.h5
denoise in.hdr -o by/{parent}_{stem}.h5
denoise striped.h5 -o a.h5 --skip-existing
denoise camera/belt.hdr -o m.h5 --dark camera/DARKREF_belt.hdr --white camera/WHITEREF_belt.hdr --panel 0.99
simulate noise in.hdr -o counts.h5 --poisson 5 --counts --repeat 2
simulate phase -o phase.csv --steps 1 --trials 1 --best-lambda
"""


def options(command, name="ctv"):
    found = {name: sorted(flag for parameter in command.params for flag in parameter.opts if flag[0] == "-")}
    for word, inner in getattr(command, "commands", {}).items():
        found |= options(inner, f"{name} {word}")
    return found


def kind(value):
    """A JSON value's type. Null says nothing, as a figure may be undefined in one run and not in another."""
    if isinstance(value, dict):
        return {key: kind(item) for key, item in value.items()}
    return None if value is None else {int: "number", float: "number"}.get(type(value), type(value).__name__)


def runs():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(SAMPLES, "sample_data")
        shutil.copytree(SAMPLES / "line_camera", "camera")
        for line in SCRIPT.strip().splitlines():
            done = CliRunner().invoke(build_app(), [*line.split(), "--json"])
            records = {str(n): kind(json.loads(text)) for n, text in enumerate(done.stdout.splitlines())}
            found[line] = {"exit": done.exit_code, "json": records}
        found["files"] = sorted(str(path) for path in Path().glob("[!s]*") if path.is_file())
    return found


def attributes(result):
    if isinstance(result, np.ndarray):
        return f"{result.dtype} {result.shape}"
    if isinstance(result, list):
        return attributes(result[0])
    if dataclasses.is_dataclass(result):
        return {name: attributes(getattr(result, name)) for name in dir(result) if name[0] != "_"}
    return "number" if isinstance(result, int | float) else type(result).__name__


def functions():
    cube = ctvcli.simulate_cube((20, 20, 24), rank=3, sparsity=0).observed
    arguments = {
        "denoise": (cube,),
        "denoise_in_detail": (cube,),
        "evaluate": (cube + 0.1, cube),
        "separate": (cube,),
        "simulate_cube": (),
        "simulate_noise": (cube,),
        "simulate_phase": ([2], [0.05]),
    }
    found = {}
    for name, given in arguments.items():
        function = getattr(ctvcli, name)
        parameters = {
            key: f"{place if each.kind < each.KEYWORD_ONLY else 'keyword'}, default {each.default!r}"
            for place, (key, each) in enumerate(inspect.signature(function).parameters.items())
        }
        found[name] = {"parameters": parameters, "returns": attributes(function(*given))}
    return found


PARTS = {"options": lambda: options(get_command(build_app())), "runs": runs, "functions": functions}

if __name__ == "__main__":
    print(json.dumps({name: part() for name, part in PARTS.items()}, indent=1))
