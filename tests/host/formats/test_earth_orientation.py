"""Each layout of the Earth's orientation, against astropy's reading of the IERS's own files."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.utils import iers
from astropy_iers_data import IERS_A_FILE, IERS_B_FILE

from dorfringe import host
from dorfringe.host._formats import read_earth_table

COLUMNS = {"UT1_UTC": "s", "PM_x": "arcsec", "PM_y": "arcsec", "dX_2000A": "arcsec", "dY_2000A": "arcsec"}
# Across the leap second that ended 2016, when TAI - UTC went from 36 s to 37 s.
DAYS = [(57752 + n, -0.407 - 0.001 * n + (n > 1), 0.081, 0.263 + 0.001 * n, 0.00012, -0.00017) for n in range(4)]


def date(mjd):
    return datetime.date(1858, 11, 17) + datetime.timedelta(mjd)


def c04_14(mjd, ut1, x, y, dx, dy):
    return (
        f"{date(mjd):%Y  %m  %d}{mjd:7}{x:11.6f}{y:11.6f}{ut1:12.7f}   0.0009962{dx:11.6f}{dy:11.6f}" + "   0.0001" * 6
    )


def finals(mjd, ut1, x, y, dx, dy):
    pole = f"I {x:9.6f} 0.000020 {y:9.6f} 0.000020"
    return f"{date(mjd):%y%m%d} {mjd}.00 {pole}  I{ut1:10.7f} 0.0000100  0.5000 0.0100  I {dx * 1e3:9.3f}    0.300 {dy * 1e3:9.3f}    0.100"  # noqa: E501


def eop_mod(mjd, ut1, x, y, *_):
    return (
        f"{mjd + 2400000.5} {x * 10:7.4f} {y * 10:7.4f} {(ut1 - 36 - (mjd > 57753)) * 1e6:9.0f}  .0002  .0002  5. .000"
    )


def read(tmp_path, text):
    (tmp_path / "eop").write_text(text)
    return read_earth_table(tmp_path / "eop")


@pytest.mark.long
@pytest.mark.parametrize(("reader", "file"), [(iers.IERS_A, IERS_A_FILE), (iers.IERS_B, IERS_B_FILE)], ids=["A", "B"])
def test_whole_files_read_as_in_astropy(reader, file):
    expected, table = reader.read(file), read_earth_table(Path(file))
    assert table.mjd.tolist() == expected["MJD"].value.tolist()
    for values, (name, unit) in zip(table.values.T, COLUMNS.items()):
        assert values == pytest.approx(np.nan_to_num(np.ma.filled(expected[name].to_value(unit), 0.0)), abs=1e-12)
    if reader is iers.IERS_A:
        assert table.predicted.tolist() == ((expected["UT1Flag"] == "P") | (expected["PolPMFlag"] == "P")).tolist()


@pytest.mark.parametrize("file", [IERS_A_FILE, IERS_B_FILE], ids=["A", "B"])
@pytest.mark.parametrize("first", [100, 12_000, -300], ids=["old", "middle", "recent"])
def test_an_excerpt_cut_anywhere(file, first, tmp_path):
    lines = Path(file).read_text().splitlines()[first:][:6]
    whole = read(tmp_path, "\n".join(lines))
    cut = read(tmp_path, "\n".join(" ".join(line.split()) for line in [lines[0][30:], *lines[1:-1], lines[-1][:45]]))
    assert whole.mjd.size == 6
    assert (cut.mjd.tolist(), cut.values.tolist()) == (whole.mjd[1:-1].tolist(), whole.values[1:-1].tolist())


@pytest.mark.parametrize("row", [c04_14, finals, eop_mod])
def test_each_layout_and_gzip(row, tmp_path):
    heading = "EOP-MOD Ver 2.0  2457752.5   1.00     4  UT1-TAI\n# Last date with real data: 2017.01.01\n"
    if row is not eop_mod:
        heading = "  EOP (IERS) 14 C04\n FORMAT(3(I4),I7,2(F11.6))\n  Date  MJD  x  y\n (0h UTC)\n\n"
    (tmp_path / "eop.gz").write_bytes(gzip.compress((heading + "\n".join(row(*day) for day in DAYS)).encode()))
    table, columns = read_earth_table(tmp_path / "eop.gz"), 3 if row is eop_mod else 5
    assert np.c_[table.mjd, table.values[:, :columns]] == pytest.approx(np.array(DAYS)[:, : columns + 1], abs=1e-9)
    assert table.predicted.tolist() == [False, False, False, row is eop_mod]


@pytest.mark.parametrize("row", [c04_14, finals])
def test_offsets_from_the_1980_model_are_not_taken_for_dx_and_dy(row, tmp_path):
    table = read(tmp_path, "\n".join(row(*day[:4], -0.105, -0.009) for day in DAYS))
    assert table.values == pytest.approx(np.array([(*day[1:4], 0, 0) for day in DAYS]))


def test_a_spoilt_row_is_named(tmp_path):
    lines = ["", *(c04_14(*day) for day in DAYS)]
    lines[2] = lines[2].replace("0.081000", "0.08l000")
    with pytest.raises(host.InputError, match="line 3: not a row"):
        read(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(b"mjd\n" * 999)[:-9], "cut short"),
        (b"\x1f\x9d\x90mjd", "unpack it"),
    ],
    ids=["cut", "compress"],
)
def test_a_packed_file_that_cannot_be_read(data, message, tmp_path):
    (tmp_path / "eop").write_bytes(data)
    with pytest.raises(host.InputError, match=message):
        read_earth_table(tmp_path / "eop")
