"""What `check` found, as text for the terminal."""

from collections.abc import Iterator
from typing import Any

from .._products import headline, station_table


def check_tables(found: dict[str, Any]) -> Iterator[list[list[str]]]:
    spectra = {(own["station"], own["channel"]): own for own in found["spectra"]}
    table = [["station", "channel", "mean", "rms", "outer", "ripple dB", "spike dB"]]
    for own in found["samplers"]:
        spectrum = spectra.get((own["station"], own["channel"]))
        levels = (
            f"{own['mean']:.2f}",
            f"{own['rms']:.2f}",
            "-" if own["outer_share"] is None else f"{own['outer_share']:.0%}",
        )
        table.append(
            [
                own["station"],
                str(own["channel"]),
                *levels,
                *(f"{spectrum[key]:.1f}" if spectrum else "-" for key in ("ripple_db", "spike_db")),
            ]
        )
    clocks = [
        [f"{own['station']} - {own['against']}", f"{own['residual_s'] * 1e9:.1f}", f"{own['rate']:.1e}"]
        for own in found["clocks"]
    ]
    yield from (table, station_table(found), [["clock", "residual ns", "rate"], *clocks])


def check_lines(found: dict[str, Any]) -> Iterator[str]:
    for own in found["lines_seen"]:
        offsets = ", ".join(f"{hz:.0f}" for hz in own["offsets_hz"])
        yield f"Lines of {own['source']}, in Hz from its carrier: {offsets or 'none'}"
    yield headline(found)
    advised = [*found["warnings"], *found["edits"]]
    yield from (f"- {text}" for text in advised) if advised else ["No edit of the job is advised."]
