"""The report in a real browser, and names that try to be more than text."""

import json
from dataclasses import replace

import ccsds_ndm
from compare_with_truth import read_rows
from helpers import SMALL
from selenium.webdriver.common.by import By

from dorfringe import host
from dorfringe.host._cli import main
from dorfringe.host._simulator import Dropout, Truth, write_correlation

NAMES = {
    "PROBE": '=HYPERLINK("x"),<img src=x onerror=alert(1)> $\\frac$ {0}',
    "Bj": "../@北京</td><script>alert(1)</script>",
}


def shown(browser, out):
    browser.get((out / "report.html").as_uri())
    assert all(image.get_property("naturalWidth") > 500 for image in browser.find_elements(By.TAG_NAME, "img"))
    assert (
        browser.execute_script("return performance.getEntriesByType('resource').length + document.scripts.length") == 0
    )
    assert browser.get_log("browser") == []
    return [
        section.get_attribute("id") or section.get_attribute("class")
        for section in browser.find_elements(By.TAG_NAME, "section")
    ]


def test_the_papers_figures_follow_the_answer(browser, tmp_path, capsys):
    assert main(["simulate", "-o", str(tmp_path), "--level", "correlation", "--scans", "2", "--dropouts", "1"]) == 0
    assert main(["solve", str(tmp_path)]) == 0
    assert "Sh-Bj" in capsys.readouterr().out
    assert shown(browser, tmp_path) == [
        "answer",
        "quality",
        "budget",
        "referenced",
        "figure-2",
        "figure-3",
        "figure-4",
        "figure-5",
        "ionosphere",
        "doppler",
        "tone-spectra",
        "clocks",
        "passbands",
        *["fringes"] * 5,
        "multiband",
    ]
    assert "no_signal" in browser.find_element(By.ID, "verdict").text
    assert "100.0%" in browser.find_element(By.ID, "quality").text
    assert main(["simulate", "-o", str(tmp_path)]) == 2


def test_a_pass_with_no_signal_still_has_a_report(browser, tmp_path):
    write_correlation(
        Truth(replace(SMALL, dropouts=tuple(Dropout(n, 0, 99) for n in range(3)), correlation={"CAL": 0})), tmp_path
    )
    host.solve(tmp_path)
    assert "figure-2" in shown(browser, tmp_path)
    assert browser.find_element(By.ID, "verdict").text.startswith("The pass has failed")
    assert not (tmp_path / "delta_dor.tdm").exists()


def test_names_stay_text(browser, observation):
    job, table = (observation / "job.toml").read_text(), (observation / "delays.csv").read_text()
    for old, new in NAMES.items():
        job, table = (
            job.replace(f'"{old}"', json.dumps(new)),
            table.replace(f"{old},", '"{}",'.format(new.replace('"', '""'))),
        )
    (observation / "job.toml").write_text(job.replace('"simulation"', '"</title><b>x"'))
    (observation / "delays.csv").write_text(table)
    before, out = set(observation.parent.rglob("*")), observation / "out"
    host.run(observation / "job.toml", out, backend="cpu")
    assert {path.parent for path in set(observation.parent.rglob("*")) - before - {out}} == {out}
    shown(browser, out)
    assert all(name in browser.find_element(By.ID, "quality").text for name in NAMES.values())
    for name in ("group_delay.csv", "closure.csv", "delta_dor.csv"):
        row = read_rows(out / name)[0]
        assert (row["source"], row["station_b"]) == ("'" + NAMES["PROBE"], NAMES["Bj"])
    assert (out / "delta_dor.tdm").read_text().isascii()
    assert len(ccsds_ndm.from_file(str(out / "delta_dor.tdm")).body.segments) == 6
