"""report.html: one file, with no script and nothing fetched from elsewhere."""

import base64
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

from ...pipeline._observables import Solution
from .._job import Job
from .._store import Store
from .panels import Plot, spread
from .pass_figures import PassFigures
from .phase_cal import phase_cal_figure
from .quasar_figures import clocks, fringe_spectra, multiband, passbands
from .sky_figures import answer_figure, cycle_figures, scan_offsets
from .spectrum_figures import doppler, tone_spectra
from .summary import Summary
from .summary_tables import budget_table, cycles_table, event_table, result_table, scan_table, sky_table, station_table
from .svg import picture
from .verdict import headline

_FRINGE_BASELINES = 96  # the fringes of all scans are drawn, up to this many of each kind of quasar
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,"><title>{name}: dorfringe report</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1f2937; background: #fff; max-width: 70rem;
  margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h1 {{ margin-bottom: 0 }} h2 {{ margin: 1.8rem 0 .3rem; font-size: 1.15rem }} p {{ margin: .2rem 0 .5rem }}
img {{ width: 100% }} .note {{ color: #566070 }} .scroll {{ overflow: auto }} .long {{ max-height: 28rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; white-space: nowrap }}
th, td {{ padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #e5e7eb }}
th {{ white-space: normal; overflow-wrap: normal; vertical-align: bottom }}
nav ul {{ columns: 2; margin: 0 }} .scroll {{ margin-bottom: 1.2rem }}
.lost {{ color: #b91c1c; background: #fef2f2; font-weight: 600 }}
#verdict {{ padding: .5rem .8rem; border-left: 5px solid #15803d; background: #f0fdf4 }}
#verdict.degraded {{ border-color: #b45309; background: #fffbeb }}
#verdict.failed {{ border-color: #b91c1c; background: #fef2f2 }}
</style></head><body>
<h1>{name}</h1><p class="note">{about}</p>
<section id="answer">{answer}</section>
<nav><h2>Contents</h2><ul>{contents}</ul></nav>
{sections}
</body></html>
"""


def _table(rows: list[list[str]], style: str = "scroll") -> str:
    if len(rows) < 2:
        return ""
    lines = (
        "".join(f"<{tag}{' class=lost' * (cell == 'none')}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows))
    )
    return f'<div class="{style}"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


class _Section(NamedTuple):
    id: str  # sections of one kind share it
    title: str
    html: str


def _captioned(caption: str, rows: list[list[str]], style: str = "scroll") -> str:
    table = _table(rows, style)
    return table and f'<p class="note">{escape(caption)}</p>{table}'


def _items(texts: list[str], attributes: str = "") -> str:
    return f"<ul{attributes}>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>" if texts else ""


def _answer(job: Job, solution: Solution, summary: Summary) -> str:
    """The verdict, the offset on the sky, Delta-DOR against time, and the events."""
    parts = [f'<div id="verdict" class="{summary["verdict"]}">{headline(summary)}{_items(summary["warnings"])}</div>']
    for source in solution.schedule.passes:
        if answer := answer_figure(job, solution, summary, source):
            parts.append(f"<h2>{escape(answer.title)}</h2>{_figure(answer)}")
    events = _captioned("Each step or rate that was found at a station, and subtracted.", event_table(summary))
    if job.baselines:
        parts.append(f"<h2>Events</h2>{events or '<p class=note>No step was found at any station.</p>'}")
    return "".join(parts)


def _quality(summary: Summary) -> _Section:
    tables = [
        _captioned(
            "Each baseline's medians over the pass. Nearly all rows should be good. An ambiguity that the model "
            "resolved is right only if the orbit is as good as the job says.",
            result_table(summary),
        ),
        _captioned(
            "What each station received. Good data should be near 100%, and no cell should say none.",
            station_table(summary),
        ),
        _captioned(
            "The phase against each reference. Where its integers are fixed, the offset is the most precise one.",
            cycles_table(summary),
        ),
        _captioned(
            "Each scan. The manual's troubleshooting page explains each flag.", scan_table(summary), "scroll long"
        ),
        _captioned(
            "Each scan's offset from the predicted place, and its one-sigma ellipse. Scans should agree within those.",
            sky_table(summary),
            "scroll long",
        ),
    ]
    return _Section("quality", "Quality", "".join(tables) + _items(summary["notes"], ' id="notes" class="note"'))


def _budget(summary: Summary) -> Iterator[_Section]:
    if summary["error_budgets"]:
        note = "One sigma in picoseconds, as the median over the scans. The inputs are the job's [budget]."
        if not all(entry["geometry_known"] for entry in summary["error_budgets"]):
            note += " The geometry is unknown: it needs every station's position_m, and every source's place or orbit."
        yield _Section("budget", "Delta-DOR error budget", _captioned(note, budget_table(summary)))


def _figure(plot: Plot) -> str:
    data = base64.b64encode(picture(plot.charts, plot.columns).encode()).decode()
    image = f'<img alt="{escape(plot.title)}" src="data:image/svg+xml;base64,{data}">'
    return f'<p class="note">{escape(plot.caption)}</p>{image}'


def _plots(job: Job, solution: Solution, store: Store, summary: Summary) -> Iterator[Plot]:
    for cycle_pass, entry in zip(solution.cycle_passes, summary["whole_cycles"]):
        yield from cycle_figures(job, solution, cycle_pass, entry)
    for source in solution.schedule.passes:
        if not job.baselines:
            yield from (doppler(job, solution, source), tone_spectra(job, store, solution.schedule.passes[source][0]))
            continue
        figures = PassFigures(job, solution, source)
        yield from scan_offsets(solution, source)
        yield figures.one_scan()
        if figures.triangles:
            yield figures.closure()
        yield from (figures.whole_pass(), figures.tones(), figures.ionosphere(), doppler(job, solution, source))
        yield tone_spectra(job, store, figures.best_scan)
    yield from phase_cal_figure(job, solution)
    if solution.schedule.calibrators:
        yield from (clocks(job, solution), passbands(job, store, solution.schedule.calibrators[0]))
    for scans in (solution.schedule.scans_of("calibrator"), solution.schedule.scans_of("reference")):
        for index in spread(scans, max(_FRINGE_BASELINES // max(len(job.baselines), 1), 2)):
            for band in range(len(solution.raw[index, 0])):
                yield fringe_spectra(job, solution, store, index, band)
    for index in solution.schedule.calibrators[:1]:
        yield from (multiband(job, solution, store, index, band) for band in range(len(solution.raw[index, 0])))


def render_report(job: Job, solution: Solution, store: Store, summary: Summary) -> str:
    sections = [_quality(summary), *_budget(summary)]
    sections += [_Section(plot.id, plot.title, _figure(plot)) for plot in _plots(job, solution, store, summary)]
    contents = []
    bodies = []
    for number, (kind, title, html) in enumerate(sections):
        contents.append(f'<li><a href="#part-{number}">{escape(title)}</a></li>')
        attribute = "id" if kind in ("quality", "budget") else "class"
        bodies.append(f'<section {attribute}="{kind}"><h2 id="part-{number}">{escape(title)}</h2>{html}</section>')
    return _PAGE.format(
        name=escape(summary["name"]),
        about=escape(f"dorfringe {summary['program_version']}, {summary['backend']} back end."),
        answer=_answer(job, solution, summary),
        contents="".join(contents),
        sections="\n".join(bodies),
    )
