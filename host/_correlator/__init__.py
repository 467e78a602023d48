"""From recordings to correlation.h5: a scan is cut into slices, each of which can be computed anywhere."""
