"""Each spacecraft scan's signal as the job lists it, and the others in its beam."""

import numpy as np

from ...pipeline._acquisition import Companion, Craft, Listed, expect_signal
from ...pipeline._model import ScanModel
from .._job import Job, Source
from .bands import Band

_SAME_SIGNAL_HZ = 1e3  # sources that are listed closer than this are two names for one signal


def plan_crafts(job: Job, models: list[ScanModel], bands: list[list[Band]]) -> dict[int, Craft]:
    """By scan."""
    sources = {index: source for index, scan in enumerate(job.scans) if (source := job.source_of(scan)).nominal_hz}
    crafts = {index: _craft(job, index, source, models[index], bands[index]) for index, source in sources.items()}
    indices = np.array(list(crafts), int)
    start_ns, end_ns = (np.array([getattr(job.scans[n], key) for n in crafts]) for key in ("start_ns", "end_ns"))
    for index, craft in crafts.items():
        scan = job.scans[index]
        overlapping = indices[(start_ns < scan.end_ns) & (end_ns > scan.start_ns)].tolist()
        overlapping = [n for n in overlapping if job.stays[n].keys() & job.stays[index].keys()]
        for other in {crafts[n].name: n for n in overlapping if crafts[n].name != craft.name}.values():
            own_hz, other_hz = (
                signal.nominal_hz + float(signal.expected_hz.mean()) for signal in (craft, crafts[other])
            )
            if abs(other_hz - own_hz) > _SAME_SIGNAL_HZ:
                craft.companions.append(Companion(other_hz - own_hz, sources[other].tone_offsets_hz))
    return crafts


def _craft(job: Job, index: int, source: Source, model: ScanModel, bands: list[Band]) -> Craft:
    assert source.nominal_hz
    listed = Listed(
        source.name, source.nominal_hz, source.is_steered, source.subcarrier_offsets_hz, source.tone_offsets_hz
    )
    craft = expect_signal(listed, job.scans[index].carrier_hz, model, [band.on_sky for band in bands])
    return craft._replace(model_sigma_s=job.processing.model_sigma_s)
