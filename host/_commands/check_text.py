"""What `check` found, as text for the terminal."""

from collections.abc import Iterator
from typing import Any

from .._products import headline, station_table


def check_tables(found: dict[str, Any]) -> Iterator[list[list[str]]]:
    spectra = {(spectrum["station"], spectrum["channel"]): spectrum for spectrum in found["spectra"]}
    table = [["station", "channel", "mean", "rms", "outer", "ripple dB", "spike dB"]]
    for sampler in found["samplers"]:
        spectrum = spectra.get((sampler["station"], sampler["channel"]))
        levels = (
            f"{sampler['mean']:.2f}",
            f"{sampler['rms']:.2f}",
            "-" if sampler["outer_share"] is None else f"{sampler['outer_share']:.0%}",
        )
        table.append(
            [
                sampler["station"],
                str(sampler["channel"]),
                *levels,
                *(f"{spectrum[key]:.1f}" if spectrum else "-" for key in ("ripple_db", "spike_db")),
            ]
        )
    clocks = [
        [f"{clock['station']} - {clock['against']}", f"{clock['residual_s'] * 1e9:.1f}", f"{clock['rate']:.1e}"]
        for clock in found["clocks"]
    ]
    yield from (table, station_table(found), [["clock", "residual ns", "rate"], *clocks])


def check_lines(found: dict[str, Any]) -> Iterator[str]:
    for seen in found["lines_seen"]:
        offsets = ", ".join(f"{hz:.0f}" for hz in seen["offsets_hz"])
        yield f"Lines of {seen['source']}, in Hz from its carrier: {offsets or 'none'}"
    yield headline(found)
    advised = [*found["warnings"], *found["edits"]]
    yield from (f"- {text}" for text in advised) if advised else ["No edit of the job is advised."]
