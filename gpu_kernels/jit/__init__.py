"""Kernels for the CPU, compiled by LLVM from Python functions that are traced once.

A kernel's arguments are run-time values, and its keyword arguments are constants. Python's own loops and branches
run while it is traced, and so are unrolled or decided then; `loop`, `while_` and `when` run in the compiled code.
Compiled code holds no interpreter lock, allocates nothing, and checks no bounds.

This sits on llvmlite, and not on Numba, whose import and type inference took most of a small job's time.
"""

from .compiler import Target, kernel, target
from .control import Variable, loop, when, while_
from .values import Memory, Value, constant, fence, intrinsic, minimum, select, shuffle

__all__ = [
    "Memory",
    "Target",
    "Value",
    "Variable",
    "constant",
    "fence",
    "intrinsic",
    "kernel",
    "loop",
    "minimum",
    "select",
    "shuffle",
    "target",
    "when",
    "while_",
]
