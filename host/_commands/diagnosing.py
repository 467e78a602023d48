"""Which back ends work on this machine, and why not."""

import tempfile
from pathlib import Path
from typing import Any

from ...gpu_kernels import (
    EVERY_FORMAT,
    MOST_ROUNDING_NOISE,
    TOLERANCE_RAD,
    BackendUnavailable,
    open_backend,
    rounding_noise,
    samples_per_s,
    worst_error_rad,
)
from ...gpu_kernels.cpu import CpuBackend
from ...gpu_kernels.cuda import CudaBackend, runtime
from .._correlator import prepare, scan_samples_per_s
from .._job import load_job, scan_models
from .._simulator import write_noise_job

_TIMED_PIECES = {"cpu": 4, "cuda": 32}
_JOB_S = {"cpu": 1, "cuda": 8}  # of data, at 64 MB a second


def doctor(*, device: int = 0) -> dict[str, dict[str, Any]]:
    """Compile each fast back end, compare it with `reference` on every sample format, and time it.

    Args:
        device: Which GPU.

    Returns:
        For "cpu" and "cuda": `works`, and either `cause`, or `error_rad`, `quasar_samples_per_s` and
        `tone_samples_per_s` of the kernels alone, and `job_samples_per_s`, by kind of scan, from files to sums.
        "cuda" also has `parts`: the `name`, `works` and `detail` of what it needs.
    """
    parts = runtime.survey()
    report = {name: _examine(name, device) for name in _TIMED_PIECES}
    report["cuda"]["parts"] = [part._asdict() for part in parts]
    if missing := [part.name for part in parts if not part.works]:
        report["cuda"]["cause"] = f"missing: {', '.join(missing)}"
    return report


def _examine(name: str, device: int) -> dict[str, Any]:
    try:
        backend = open_backend(name, device)
        in_floats = CpuBackend(may_round=False) if name == "cpu" else backend
        if not (noise := rounding_noise(backend)) < MOST_ROUNDING_NOISE:
            raise BackendUnavailable(f"it adds {noise:.2%} to the noise")
        if (error_rad := worst_error_rad(in_floats, EVERY_FORMAT)) > TOLERANCE_RAD:
            raise BackendUnavailable(f"it differs from reference by {error_rad:.2g} rad")
        quasar, tone = samples_per_s(backend, _TIMED_PIECES[name])
        job = _time_a_job(name, device)
    except Exception as error:  # the doctor's job is to report it
        return {"works": False, "cause": str(error)}
    kernels = {"quasar_samples_per_s": quasar, "tone_samples_per_s": tone}
    return {"works": True, "error_rad": error_rad} | kernels | {"job_samples_per_s": job}


def _time_a_job(name: str, device: int) -> dict[str, float]:
    """Empty if there is no room for its files."""
    backend = open_backend(name, device)
    ways = {"quasar": (0, backend), "spacecraft": (1, backend)}
    if name == "cuda":
        ways["quasar with cuFFT"] = 0, CudaBackend(device, fused=False)
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            job_file = load_job(write_noise_job(Path(folder), _JOB_S[name]))
            setup = prepare(job_file, scan_models(job_file))
            return {way: scan_samples_per_s(setup, scan, computer, name) for way, (scan, computer) in ways.items()}
    except OSError:
        return {}


def describe_back_ends(report: dict[str, dict[str, Any]]) -> str:
    lines = ["reference: works"]
    for name, found in report.items():
        if found["works"]:
            lines.append(
                f"{name}: works, within {found['error_rad']:.1g} rad of reference; the kernels alone, from one thread: "
                f"{found['quasar_samples_per_s'] / 1e6:.0f} Msample/s on quasars and "
                f"{found['tone_samples_per_s'] / 1e6:.0f} on tones"
            )
            rates = [f"{way} {rate / 1e6:.0f}" for way, rate in found["job_samples_per_s"].items()]
            lines += [f"  from files to sums, with all cores, in Msample/s: {', '.join(rates)}"] * bool(rates)
        else:
            lines.append(f"{name}: does not work: {found['cause']}")
        lines += [f"  {p['name']}: {'' if p['works'] else 'MISSING: '}{p['detail']}" for p in found.get("parts", [])]
    return "\n".join([*lines, f"--backend auto takes {'cuda for a large job' if report['cuda']['works'] else 'cpu'}"])
