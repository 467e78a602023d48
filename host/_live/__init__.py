"""Processing recordings while they grow, with the same slices and the same solver as a batch run."""

from .follower import Follower

__all__ = ["Follower"]
