"""Prints the offset that a run found beside the one that was simulated, in metres at the spacecraft.

Usage: python compare_offset.py OUT EAST_NRAD NORTH_NRAD
"""

import sys

from dorfringe import host

(found,) = host.load(sys.argv[1]).summary["whole_cycles"]
offset = found["offsets"]["fixed"] or found["offsets"]["float"]
metres_per_nrad = found["distance_km"] * 1e-6
true_m = [float(nrad) * metres_per_nrad for nrad in sys.argv[2:4]]
found_m = [offset[f"{axis}_km"] * 1e3 for axis in ("east", "north")]
print(f"\n{found['source']} from its predicted place, in metres    east   north")
print(f"{'true':>44}  {true_m[0]:6.1f}  {true_m[1]:6.1f}")
print(f"{'found':>44}  {found_m[0]:6.1f}  {found_m[1]:6.1f}   +- {offset['major_km'] * 1e3:.1f}")
if max(abs(one - other) for one, other in zip(found_m, true_m)) > 4e3 * offset["major_km"]:
    sys.exit("That is more than 4 sigma off.")
