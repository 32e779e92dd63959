"""The command, with its clocks out of play, so that no test depends on how fast the machine is.

`python steady.py N ...` is `ctv ...`, but stands still once it has saved N tiles, until its standard input is
closed.
"""

import math
import os
import sys
from importlib import import_module

from ctvcli.cli.app import main

# Seconds that only a hang takes.
PATIENCE = 900
TIMERS = {
    "ctvcli.cli.progress._SECONDS_BETWEEN_LINES": math.inf,
    "ctvcli.pipeline.tiling.cluster._CONNECT_SECONDS": PATIENCE,
}


def stop_the_clocks():
    for target, seconds in TIMERS.items():
        module, _, name = target.rpartition(".")
        assert hasattr(import_module(module), name)
        setattr(import_module(module), name, seconds)


def hold_after(tiles):
    from ctvcli.pipeline.tiling.store import TileStore

    put = TileStore.put

    def held(store, *arguments):
        put(store, *arguments)
        if len(store.findings) == tiles:
            os.read(0, 1)

    TileStore.put = held


if __name__ == "__main__":
    stop_the_clocks()
    hold_after(int(sys.argv.pop(1)))
    main()
