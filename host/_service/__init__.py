"""The HTTP service: a queue of jobs, each run in a process of its own."""

from .server import serve

__all__ = ["serve"]
