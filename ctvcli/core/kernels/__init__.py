"""Compiled twins of the hot loops. A large job switches them on; any other never loads the compiler."""

from ctvcli.core.kernels.switch import MEMORY, choose, in_use, kernel, pay_off, warm_up

__all__ = ["MEMORY", "choose", "in_use", "kernel", "pay_off", "warm_up"]
