"""The recording formats and the result tables, each declared once.

The job's schema, the command line, detection, writing, clearing and `load` all take them from here.
"""

from typing import NamedTuple


class RecordingFormat(NamedTuple):
    has_frames: bool  # then `_recordings` has a module of the format's name, with a function `detect`
    states_frequency: bool  # its files or its station's keys give the channels; such formats hold complex samples


# Frames are looked for in this order. VDIF comes last, since it has no sync word to be sure of.
RECORDING_FORMATS = {
    "rdef": RecordingFormat(has_frames=True, states_frequency=True),
    "mark5b": RecordingFormat(has_frames=True, states_frequency=False),
    "mark4": RecordingFormat(has_frames=True, states_frequency=False),
    "vdif": RecordingFormat(has_frames=True, states_frequency=False),
    "sigmf": RecordingFormat(has_frames=False, states_frequency=True),
    "wav": RecordingFormat(has_frames=False, states_frequency=True),
    "raw": RecordingFormat(has_frames=False, states_frequency=True),
}


class ResultTable(NamedTuple):
    """docs/outputs.md describes the columns."""

    columns: tuple[str, ...]
    is_live: bool = False  # a followed run writes it too, with `live_` before its name


_DELAY = "time_utc", "source", "station_a", "station_b", "delay_s", "residual_s", "sigma_s", "snr", "flag"
_BOUNDS = "modulus_s", "undetected_s"
RESULT_TABLES = {
    "fringes": ResultTable((*_DELAY, "channel", "rate", "method", "band")),
    "group_delay": ResultTable((*_DELAY, "calibration_sigma_s", "settled_by", *_BOUNDS), is_live=True),
    "phase_delay": ResultTable((*_DELAY, "arc", "bias_sigma_s", *_BOUNDS), is_live=True),
    "tone_phase_delay": ResultTable((*_DELAY, "arc", "bias_sigma_s", "line", "offset_hz", "channel", *_BOUNDS)),
    "delta_dor": ResultTable((*_DELAY, "reference_residual_s", "random_sigma_s", "systematic_sigma_s", *_BOUNDS)),
    "ionosphere_free_delay": ResultTable((*_DELAY, "other_source", "kind", "tec_tecu", "tec_sigma_tecu", "modulus_s")),
    "referenced_phase_delay": ResultTable(
        (*_DELAY, "reference", "arc", "bias_sigma_s", "cycles", "modulus_s"), is_live=True
    ),
    "closure": ResultTable((*_DELAY[:4], "station_c", "kind", "closure_s", "sigma_s", "flag")),
    "doppler": ResultTable(("time_utc", "source", "station", "frequency_hz", "sigma_hz", "flag"), is_live=True),
    "phase_cal": ResultTable(
        ("time_utc", "station", "channel", "sky_hz", "phase_cycles", "sigma_cycles", "amplitude", "flag"), is_live=True
    ),
}
