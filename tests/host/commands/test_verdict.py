"""Mistakes in a job: the verdict is not good, and a message names the true cause."""

import re

import pytest
from helpers import edit, process

from dorfringe import host
from dorfringe.host._cli import main
from dorfringe.host._correlator import searches
from dorfringe.host._job import load_job


def channels_at_bj(order=range(4), turned=(), moved=()):
    def change(path):
        listed, text = load_job(path).job.channels, ""
        for number, own in ((number, listed[number]) for number in order):
            side = (
                f'{own.sky_hz + own.sample_rate_hz / 2}\nsideband = "L"'
                if number in turned
                else own.sky_hz + 1e6 * (number in moved)
            )
            text += f"\n[[station.channel]]\nsky_hz = {side}\nsample_rate_hz = {own.sample_rate_hz}"
        path.write_text(
            re.sub(
                r'(id = "Bj"[^#]*?)(\n+\[\[station\]\])', lambda own: own[1] + text + own[2], path.read_text(), count=1
            )
        )

    return change


def tec_table(*stations):
    def change(path):
        rows = [
            f"{source},{own},2011-04-03T0{hour}:00,20"
            for source in ("CAL", "PROBE")
            for own in stations
            for hour in (4, 6)
        ]
        path.with_name("tec.csv").write_text("\n".join(["source,station,time_utc,tec_tecu", *rows]))
        edit(path, "[model]", '[model]\nslant_tec = "tec.csv"')

    return change


def replaced(*pairs):
    def change(path):
        text = path.read_text()
        for old, new in pairs:
            text, count = re.subn(old, new, text)
            assert count, old
        path.write_text(text)

    return change


TONES, BJ = r"tone_offsets_hz = .*", 'id = "Bj"'
MISTAKES = {
    "two channels swapped": (channels_at_bj([3, 1, 2, 0]), "Channels 0 and 3 at Bj look swapped"),
    "all channels reversed": (channels_at_bj([3, 2, 1, 0]), "Channels 1 and 2 at Bj look swapped"),
    "three channels rotated": (channels_at_bj([0, 2, 3, 1]), "At Bj, channel 2 is recorded in the place of channel 3"),
    "one sideband": (
        channels_at_bj(turned=[2]),
        'channel 2 at Bj, the other sideband gives a fringe: set sideband = "U"',
    ),
    "all sidebands": (channels_at_bj(turned=range(4)), "channel 0 at Bj, the other sideband gives a fringe"),
    "files swapped": (replaced(("Bj_", "X_"), ("Ur_", "Bj_"), ("X_", "Ur_")), "The files of Bj and Ur look swapped"),
    "a clock": (replaced((BJ, f"{BJ}\nclock_offset_s = 3e-4")), r"clock_offset_s = -?0.00000\d+ for Bj"),
    "tones in the wrong unit": (
        replaced((TONES, "tone_offsets_hz = [-1925227, 385045, 1925227]")),
        "-1925227, 385045, 1925227 Hz are in no channel",
    ),
    "a tone mistyped": (
        replaced((TONES, "tone_offsets_hz = [-19252272.727, 3805454.545, 19252272.727]")),
        "at 3805455 Hz is not found",
    ),
    "subcarriers mistyped": (replaced(("65000", "650000")), "-650000, 650000 Hz are in no channel"),
    "the calibrator taken for a spacecraft": (
        replaced(('kind = "calibrator"', 'kind = "spacecraft"\ncarrier_hz = 8471e6')),
        "no quasar scan",
    ),
    "a source with no scan": (
        replaced((r"\Z", '\n[[source]]\nname = "REF"\nkind = "reference"\n')),
        "No scan is of REF",
    ),
    "a channel's frequency at one station": (
        channels_at_bj(moved=[2]),
        r"Bj shares no data .* channel \d .8475.73 MHz",
    ),
    "a name in a table of media": (tec_table("Bj", "Ur", "Sh", "Urr"), "its rows for urr match no name"),
    "an oscillator": (replaced((BJ, f"{BJ}\noscillator_offset_hz = 0.5")), "set oscillator_offset_hz = .* for Bj"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake(name, observation):
    change, cause = MISTAKES[name]
    change(observation / "job.toml")
    summary = host.run(observation / "job.toml", observation / "out", backend="cpu")
    assert summary["verdict"] != "good"
    assert re.search(cause, " ".join(summary["warnings"])), summary["warnings"]
    assert host.solve(observation / "out" / "correlation.h5")["warnings"] == summary["warnings"]


@pytest.mark.parametrize(
    ("change", "verdict", "status", "quality"),
    [(replaced(), "good", 0, "VALIDATED"), (channels_at_bj([3, 1, 2, 0]), "degraded", 3, "DEGRADED")],
)
def test_every_output_has_the_same_verdict(change, verdict, status, quality, observation, capsys):
    change(observation / "job.toml")
    out = observation / "out"
    assert main(["run", str(observation / "job.toml"), "-o", str(out), "--strict"]) == status
    assert f"The pass is {verdict}" in capsys.readouterr().out
    assert (main(["solve", str(out)]), main(["solve", str(out), "--strict"])) == (0, status)
    assert host.load(out).summary["verdict"] == verdict
    assert f'id="verdict" class="{verdict}"' in (out / "report.html").read_text()
    # The spacecraft's segment and the calibrator's, on Sh-Bj, Sh-Ur and Bj-Ur.
    qualities = re.findall(r"DATA_QUALITY = (\w+)", (out / "delta_dor.tdm").read_text())
    assert qualities == [quality] * 2 + ["VALIDATED"] * 2 + [quality] * 2
    assert ("COMMENT Degraded: No calibrator fringe" in (out / "delta_dor.tdm").read_text()) == bool(status)
    assert "DEGRADED" not in (out / "doppler.tdm").read_text()
    verdicts = host.load(out).summary["verdicts"]
    assert (verdicts["group_delay"], verdicts["doppler"], "delta_dor" in verdicts) == (verdict, "good", False)


def test_a_search_stops_at_its_limit_and_no_good_row_is_a_failure(observation, monkeypatch):
    monkeypatch.setattr(searches, "SEARCH_LIMIT_S", 0)
    replaced((BJ, f"{BJ}\nclock_offset_s = 3e-4"), ('id = "Ur"', 'id = "Ur"\nclock_offset_s = -3e-4'))(
        observation / "job.toml"
    )
    summary = host.run(observation / "job.toml", observation / "out", backend="cpu")
    assert summary["verdict"] == "failed"
    assert "stopped at its limit" in summary["warnings"][0]


def test_each_lines_strength_is_the_simulators(observation):
    """The carrier has 44 dB-Hz and the tones 34, less 0.55 dB for two bits."""
    for line in host.run(observation / "job.toml", observation / "out", backend="cpu")["lines"]:
        if not 0 < abs(line["offset_hz"]) < 1e6:
            assert list(line["dbhz"].values()) == pytest.approx([43.45 - 10 * bool(line["offset_hz"])] * 3, abs=1)


def test_names_may_hold_wide_spaces_or_be_numbers(observation):
    edit(observation / "job.toml", '"simulation"', '"嫦娥\\u3000二号"')
    edit(observation / "job.toml", 'id = "Bj"', 'id = 14\nname = "Bj"')
    job = load_job(observation / "job.toml").job
    assert (job.name, job.stations[1].id) == ("嫦娥\u3000二号", "14")


def test_messages_name_a_gap_a_limit_and_a_channel_from_0(observation):
    for path in observation.glob("*_002.vdif"):
        path.unlink()
    with pytest.raises(host.InputError, match="with a gap from 2011-04-03T05:00:01 to 2011-04-03T05:00:1"):
        process(observation)
    edit(observation / "job.toml", "sample_rate_hz", "sample_rat_hz")
    with pytest.raises(host.InputError, match="channel 0: unknown key"):
        process(observation)
    header = bytearray((observation / "Sh_001.vdif").read_bytes()[:32])
    header[8:11] = (2**21 + 1).to_bytes(3, "little")
    (observation / "long.vdif").write_bytes(header.ljust(2**24 + 8))
    with pytest.raises(host.InputError, match="over the limit of 16777216"):
        host.inspect(observation / "long.vdif")


def test_init_takes_a_folder(observation):
    named = host.init([*sorted(observation.glob("*.vdif")), observation / "delays.csv"], observation / "named.toml")
    assert host.init([observation], observation / "folder.toml").read_text() == named.read_text()


def test_the_fringe_test_advises_the_edits_that_mend_the_job(observation, capsys):
    job = observation / "job.toml"
    before, sound = set(observation.iterdir()), host.check(job)
    assert (sound["verdict"], sound["edits"]) == ("good", [])
    assert sound["lines_seen"][0]["offsets_hz"] == pytest.approx(
        [-19252273, -65e3, 0, 65e3, 3850455, 19252273], abs=300
    )
    assert [own["outer_share"] for own in sound["samplers"]] == pytest.approx([0.33] * 12, abs=0.03)
    replaced(("3850454", "3805454"), (BJ, f"{BJ}\nclock_offset_s = 5e-6"))(job)
    assert main(["check", str(job), "--strict"]) == 3
    text = capsys.readouterr().out
    assert float(re.search(r"Set clock_offset_s = (\S+) for Bj", text)[1]) == pytest.approx(0, abs=1e-6)
    assert float(re.search(r"does not list, at (\d+) Hz", text)[1]) == pytest.approx(3850455, abs=300)
    assert set(observation.iterdir()) == before
