"""The paper: its operators, its convex models, and the ADMM solver that they share."""

from ctvcli.core.convex.methods import ctv, lambda_for, pcp, run, tctv, unconverged

__all__ = ["admm", "ctv", "inpaint", "lambda_for", "models", "pcp", "run", "tctv", "unconverged"]
