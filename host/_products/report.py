"""report.html: one file, with no script and nothing fetched from elsewhere."""

import base64
from collections.abc import Iterator
from html import escape

from ...pipeline._observables import Solution
from .._job import Job
from .._store import Store
from .panels import Plot, spread
from .pass_figures import PassFigures
from .phase_cal import phase_cal_figure
from .quasar_figures import clocks, fringe_spectra, passbands
from .sky_figures import cycle_figures, scan_offsets
from .spectrum_figures import doppler, tone_spectra
from .summary import Summary
from .summary_tables import budget_table, cycles_table, result_table, scan_table, sky_table, station_table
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
.lost {{ color: #b91c1c; background: #fef2f2; font-weight: 600 }}
#verdict {{ padding: .5rem .8rem; border-left: 5px solid #15803d; background: #f0fdf4 }}
#verdict.degraded {{ border-color: #b45309; background: #fffbeb }}
#verdict.failed {{ border-color: #b91c1c; background: #fef2f2 }}
</style></head><body>
<h1>{name}</h1><p class="note">{about}</p>
<section id="quality"><h2>Quality</h2>{quality}</section>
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


def _quality(summary: Summary) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in summary["warnings"])
    tables = [_table(make(summary)) for make in (station_table, result_table, cycles_table)]
    tables += [_table(make(summary), "scroll long") for make in (scan_table, sky_table)]
    listed = f"<ul>{items}</ul>" if items else ""
    verdict = f'<div id="verdict" class="{summary["verdict"]}">{headline(summary)}{listed}</div>'
    notes = "".join(f"<li>{escape(note)}</li>" for note in summary["notes"])
    return "<br>".join([verdict, *filter(None, tables)]) + (
        f'<ul id="notes" class="note">{notes}</ul>' if notes else ""
    )


def _budget(summary: Summary) -> str:
    if not summary["error_budgets"]:
        return ""
    note = "One sigma in picoseconds, as the median over the scans. The inputs are the job's [budget]."
    if not all(entry["geometry_known"] for entry in summary["error_budgets"]):
        note += " The geometry is unknown: it needs every station's position_m, and every source's place or orbit."
    table = _table(budget_table(summary))
    return f'<section id="budget"><h2>Delta-DOR error budget</h2><p class="note">{note}</p>{table}</section>\n'


def _section(plot: Plot) -> str:
    title, data = escape(plot.title), base64.b64encode(picture(plot.charts, plot.columns).encode()).decode()
    return (
        f'<section class="{plot.id}"><h2>{title}</h2><p class="note">{escape(plot.caption)}</p>'
        f'<img alt="{title}" src="data:image/svg+xml;base64,{data}"></section>'
    )


def _plots(job: Job, solution: Solution, store: Store, summary: Summary) -> Iterator[Plot]:
    for cycle_pass, entry in zip(solution.cycle_passes, summary["whole_cycles"]):
        yield from cycle_figures(job, solution, cycle_pass, entry)
    for source in solution.schedule.passes:
        if not job.baselines:
            yield from (doppler(job, solution, source), tone_spectra(job, store, solution.schedule.passes[source][0]))
            continue
        own = PassFigures(job, solution, source)
        yield from scan_offsets(solution, source)
        yield own.one_scan()
        if own.triangles:
            yield own.closure()
        yield from (own.whole_pass(), own.tones(), own.ionosphere(), doppler(job, solution, source))
        yield tone_spectra(job, store, own.best_scan)
    yield from phase_cal_figure(job, solution)
    if solution.schedule.calibrators:
        yield from (clocks(job, solution), passbands(job, store, solution.schedule.calibrators[0]))
    for scans in (solution.schedule.scans_of("calibrator"), solution.schedule.scans_of("reference")):
        for index in spread(scans, max(_FRINGE_BASELINES // max(len(job.baselines), 1), 2)):
            yield from (
                fringe_spectra(job, solution, store, index, band) for band in range(len(solution.raw[index, 0]))
            )


def render_report(job: Job, solution: Solution, store: Store, summary: Summary) -> str:
    sections = _budget(summary) + "\n".join(map(_section, _plots(job, solution, store, summary)))
    about = f"dorfringe {summary['program_version']}, {summary['backend']} back end."
    return _PAGE.format(name=escape(summary["name"]), about=escape(about), quality=_quality(summary), sections=sections)
