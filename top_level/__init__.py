"""A correlator and fringe service for spacecraft VLBI.

`dorfringe.host` has the commands as functions, and `dorfringe.pipeline` the estimators on plain arrays.
"""

__version__ = "0.3.0"
