"""Orekit, which needs Java. `make test-navigation` installs it."""

from pathlib import Path

import pytest
from astropy.utils import iers

_LEAP = " {} {}  1 =JD {:.1f}  TAI-UTC= {:5.1f}       S + (MJD - 41317.) X 0.0      S\n"


@pytest.fixture(scope="session")
def read_tdm(tmp_path_factory):
    """Return a function that gives Orekit's reading of a message's segments, with times in seconds from `start`."""
    import orekit_jpype

    orekit_jpype.initVM()
    from java.io import File
    from org.orekit.data import DataContext, DataSource, DirectoryCrawler
    from org.orekit.files.ccsds.ndm import ParserBuilder
    from org.orekit.time import AbsoluteDate, TimeScalesFactory

    folder = tmp_path_factory.mktemp("orekit")
    rows = (line.split() for line in Path(iers.IERS_LEAP_SECOND_FILE).read_text().splitlines())
    leaps = [row for row in rows if row and not row[0].startswith("#")]
    (folder / "tai-utc.dat").write_text(
        "".join(
            _LEAP.format(year, "JAN" if month == "1" else "JUL", float(mjd) + 2400000.5, float(seconds))
            for mjd, _, month, year, seconds in leaps
        )
    )
    DataContext.getDefault().getDataProvidersManager().addProvider(DirectoryCrawler(File(str(folder))))

    def read(path, start):
        origin = AbsoluteDate(start, TimeScalesFactory.getUTC())
        message = ParserBuilder().buildTdmParser().parseMessage(DataSource(str(path)))
        assert str(message.getHeader().getMessageId()).count(path.stem) == 1
        segments = []
        for segment in message.getSegments():
            records = {}
            for record in segment.getData().getObservations():
                entry = record.getEpoch().durationFrom(origin), record.getMeasurement()
                records.setdefault(str(record.getType()), []).append(entry)
            segments.append((segment.getMetadata(), records))
        return segments

    return read
