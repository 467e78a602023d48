"""The command line: each command is one call of a public function. Nothing heavy is imported until then."""

import argparse
import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import host
from ._base import RECORDING_FORMATS, InputError, memory_shortage

log = logging.getLogger("dorfringe")
_BACKENDS = ("auto", "cuda", "cpu", "reference")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dorfringe",
        description="Spacecraft VLBI: from station recordings to group delay, phase delay and Delta-DOR.",
        epilog="Exit status: 0 when results were written, 2 for bad input, 1 for other failures; "
        "with --strict, 3 unless the pass is good.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # An option that is not given is not passed on, so each default lives in the function alone.
        return commands.add_parser(name, help=purpose, description=purpose, argument_default=argparse.SUPPRESS)

    def computing(of_command: argparse.ArgumentParser) -> None:
        of_command.add_argument("--backend", choices=_BACKENDS, help="default: auto")
        of_command.add_argument("--device", type=int, help="which GPU, from 0")
        of_command.add_argument("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed cluster")

    def strict(of_command: argparse.ArgumentParser) -> None:
        of_command.add_argument("--strict", action="store_true", help="exit with 3 unless the pass is good")

    for name, purpose in (
        ("run", "correlate, solve and report"),
        ("correlate", "recordings -> OUT/correlation.h5"),
    ):
        subparser = command(name, purpose)
        subparser.add_argument("job", metavar="JOB", help="the job file")
        subparser.add_argument("-o", "--out", required=True, help="the output folder")
        computing(subparser)
        subparser.add_argument(
            "--follow", action="store_true", help="read growing files, and write live tables meanwhile"
        )
        subparser.add_argument(
            "--late-s", type=float, metavar="S", help="how long to wait for a late station; default 5"
        )
        subparser.add_argument("--idle-s", type=float, metavar="S", help="how long to wait for new data; default 60")
        subparser.add_argument("--threads", type=int, help="default: one for each core")
        subparser.add_argument("--overwrite", action="store_true", help="discard the results that OUT holds")
        if name == "run":
            strict(subparser)

    subparser = command("solve", "correlation.h5 -> tables and report, without the recordings")
    subparser.add_argument("out", metavar="OUT", help="correlation.h5, or its folder")
    subparser.add_argument("--job", metavar="JOB", help="an edited job file")
    strict(subparser)
    subparser.add_argument("--threads", type=int, help="default: one for each core, up to 4")
    subparser.add_argument("--phase-integration-s", type=float, metavar="S", help="in place of the job's")
    subparser.add_argument("--group-integration-s", type=float, metavar="S", help="in place of the job's")

    subparser = command("check", "the fringe test: try a job on two seconds of each source, and advise")
    subparser.add_argument("job", metavar="JOB", help="the job file")
    subparser.add_argument("--backend", choices=_BACKENDS, help="default: auto")
    subparser.add_argument("--device", type=int, help="which GPU, from 0")
    strict(subparser)

    subparser = command("simulate", "write an observation: recordings, job.toml and truth.csv")
    subparser.add_argument("-o", "--out", required=True, metavar="DIR")
    subparser.add_argument("--job", metavar="JOB", help="rehearse this job's stations, channels, schedule and orbit")
    subparser.add_argument(
        "--offset-nrad", type=float, nargs=2, metavar=("EAST", "NORTH"), help="from that job's orbit"
    )
    subparser.add_argument("--quasar-correlation", type=float, metavar="C", help="of a reference; default 0.05")
    subparser.add_argument("--seed", type=int)
    subparser.add_argument("--stations", type=int, help="2 to 16; default 3")
    subparser.add_argument("--scans", type=int, help="of the spacecraft; more than 1 alternate with a reference quasar")
    subparser.add_argument("--scan-s", type=float, metavar="S", help="default 20")
    subparser.add_argument("--calibrator-s", type=float, metavar="S", help="default 4")
    subparser.add_argument("--carrier-dbhz", type=float, metavar="DB", help="default 44; tones are 10 dB weaker")
    subparser.add_argument(
        "--signal", choices=("lines", "telemetry", "pn", "bpsk", "qpsk", "gmsk"), help="default: lines"
    )
    subparser.add_argument("--bits", type=int, choices=(1, 2, 4, 8, 16), help="default 2")
    subparser.add_argument("--orbit-error-s", type=float, metavar="S", help="default 20e-9")
    subparser.add_argument(
        "--turbulence-s", type=float, metavar="S", help="rms change in 300 s on a baseline; default 0"
    )
    subparser.add_argument("--dropouts", type=int, help="how many times a station loses the spacecraft for 2 s")
    subparser.add_argument("--level", choices=("baseband", "correlation"), help="correlation writes correlation.h5")
    subparser.add_argument("--overwrite", action="store_true", help="replace an earlier simulation in DIR")

    subparser = command("export", "correlation.h5 -> FITS-IDI, for AIPS or CASA")
    subparser.add_argument("out", metavar="OUT", help="correlation.h5, or its folder")
    subparser.add_argument("-o", "--file", required=True, metavar="FILE", help="the FITS file")
    subparser.add_argument("--job", metavar="JOB", help="an edited job file")
    subparser.add_argument(
        "--spacecraft", action="store_true", help="the carriers against their references, not the quasars"
    )
    subparser.add_argument("--overwrite", action="store_true", help="replace FILE")

    subparser = command("inspect", "what a recording holds, and what is wrong with it")
    subparser.add_argument("files", nargs="+", metavar="FILE")
    subparser.add_argument("--json", action="store_true", help="print a JSON list, with an object for each file")
    subparser.add_argument("--format", choices=sorted(RECORDING_FORMATS), help="default: detected")
    subparser.add_argument("--channels", type=int, help="for Mark 5B; default 1")
    subparser.add_argument("--bits", type=int, choices=(1, 2), help="for Mark 5B; default 2")
    subparser.add_argument("--datatype", help="for a raw file, as SigMF names it: cf32_le, ci16_le, cu8, ...")
    subparser.add_argument("--sample-rate-hz", type=int, help="for a raw file")
    subparser.add_argument("--date", help="for Mark 5B and Mark 4: within a year of the recording; default: recent")

    subparser = command("model", "the a priori delays, as a table")
    subparser.add_argument("job", metavar="JOB")
    subparser.add_argument("-o", "--out", required=True, metavar="CSV")
    subparser.add_argument("--overwrite", action="store_true", help="replace CSV")

    subparser = command("init", "write a commented job file")
    subparser.add_argument(
        "files", nargs="+", metavar="FILE", help="a schedule, recordings, orbits, logs, media files, or a folder"
    )
    subparser.add_argument("-o", "--out", metavar="JOB", help="default: job.toml")
    subparser.add_argument("--overwrite", action="store_true", help="replace JOB")

    subparser = command("doctor", "which back ends work here, and why not")
    subparser.add_argument("--device", type=int, help="which GPU, from 0")
    subparser.add_argument("--backend", choices=_BACKENDS, help="exit with 1 unless this one works")

    subparser = command("serve", "the HTTP service")
    subparser.add_argument(
        "--data-root",
        dest="data_roots",
        action="append",
        metavar="DIR",
        help="jobs read only under these; default: here",
    )
    subparser.add_argument("--folder", metavar="DIR", help="for the queue and the results; default: dorfringe-service")
    subparser.add_argument("--host", help="default: 127.0.0.1; any address beyond loopback needs a token")
    subparser.add_argument("--port", type=int, help="default: 8000")
    subparser.add_argument("--token-file", metavar="FILE", help="holds the token; or set DORFRINGE_TOKEN")
    subparser.add_argument("--token", help="the token itself, which other users can then see in the process list")
    subparser.add_argument("--workers", type=int, help="jobs that run at once; default 1")
    computing(subparser)
    return parser


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths)).rstrip())


def _inspect(files: list[str], json: bool = False, **options: Any) -> int:
    """One bad file does not hide the others."""
    from json import dumps

    from ._commands import describe_recording

    found: list[dict[str, Any]] = []
    status = 0
    for file in files:
        if any(os.path.abspath(file) in map(os.path.abspath, one.get("scatter_files", ())) for one in found):
            continue
        try:
            found.append(host.inspect(file, **options))
        except InputError as error:
            found.append({"file": file, "error": str(error)})
            status = _fail(str(error), 2)
        else:
            if not json:
                print(describe_recording(found[-1]))
    if json:
        print(dumps(found, indent=1))
    return status


def _dispatch(command: str, options: dict[str, Any]) -> int:
    from ._base import display

    if command == "inspect":
        return _inspect(**options)
    if command == "serve":
        from ._formats import read_text

        file = options.pop("token_file", None)
        options.setdefault(
            "token", read_text(Path(file)).strip() if file else os.environ.get("DORFRINGE_TOKEN") or None
        )
        with suppress(KeyboardInterrupt):
            host.serve(**options)
        return 0
    if command == "doctor":
        from ._commands import describe_back_ends

        needed = options.pop("backend", "cpu")
        print(describe_back_ends(report := host.doctor(**options)))
        return 0 if report.get(needed, report["cpu"])["works"] else 1
    is_strict = options.pop("strict", False)
    if command in ("run", "correlate"):
        with display() as progress:
            result = getattr(host, command)(**options, progress=progress)
    else:
        result = getattr(host, command)(**options)
    if command == "check":
        _print_check(result)
    elif command in ("run", "solve"):
        _print_pass(result, options["out"])
    else:
        print(f"wrote {result}")
    return 3 if is_strict and result["verdict"] != "good" else 0


def _print_check(found: dict[str, Any]) -> None:
    from ._commands import check_lines, check_tables

    for table in check_tables(found):
        _print_table(table)
        print()
    print("\n".join(check_lines(found)))


def _print_pass(summary: dict[str, Any], out: str) -> None:
    from ._products import cycles_table, headline, result_table, scan_table

    _print_table(result_table(summary) if summary["baselines"] else scan_table(summary))
    if summary["whole_cycles"]:
        _print_table(cycles_table(summary))
    folder = os.path.dirname(out) if os.path.isfile(out) else out
    print(f"{headline(summary)}\nwrote {os.path.join(folder, 'report.html')}")


def _stop(number: int, _: object) -> None:
    raise KeyboardInterrupt(signal.Signals(number).name)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = vars(parser.parse_args(arguments))
    if options.pop("version"):
        from importlib.metadata import version

        print(f"dorfringe {version('dorfringe')}")
        return 0
    if (command := options.pop("command")) is None:
        parser.error("a command is needed")
    # The work is spread over threads of our own; a second pool inside each would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' objects live to the end. Searching them for garbage would take a fifth of a small job.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    handler = logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    previous = signal.signal(signal.SIGTERM, _stop)
    try:
        return _dispatch(command, options)
    except InputError as error:
        return _fail(str(error), 2)
    except KeyboardInterrupt:
        return _fail("stopped; the same command goes on from here", 1)
    except Exception as error:
        if shortage := memory_shortage(error):
            return _fail(shortage, 1)
        if isinstance(error, OSError):
            cause = os.strerror(error.errno) if error.errno else str(error)
            return _fail(f"{error.filename}: {cause}" if error.filename else cause, 1)
        if isinstance(error, host.BackendUnavailable):
            return _fail(str(error), 1)
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)


def _fail(message: str, status: int) -> int:
    print(f"dorfringe: error: {message}", file=sys.stderr)
    return status
