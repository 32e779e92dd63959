"""Plans tiles, solves them here or on a cluster, stores them and blends them."""

from ctvcli.pipeline.tiling.planning import Plan, plan
from ctvcli.pipeline.tiling.solve import Solved, solve_scene
from ctvcli.pipeline.tiling.store import earlier_budgets
from ctvcli.pipeline.tiling.tiles import Runner, run_here

__all__ = ["Plan", "Runner", "Solved", "cluster", "earlier_budgets", "plan", "run_here", "solve_scene"]
