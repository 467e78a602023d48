"""A point has to stand where the axes say that it is."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from dorfringe.host._products.chart import Chart
from dorfringe.host._products.svg import picture


def drawn(chart):
    elements = list(ElementTree.fromstring(picture([chart], 1)).iter())
    texts = [(own.text or "", own.attrib) for own in elements if own.tag.endswith("text")]
    paths = [own.get("d") for own in elements if own.get("stroke") == "#123456"]
    return texts, np.array(
        [re.findall(r"[-\d.]+", dot)[:2] for dot in paths[-1].split("M")[1:]] if paths else [], float
    )


@pytest.mark.parametrize(("zero", "scale"), [(0, 1), (-20.313, 1e-4), (8471e3, 40), (0, 1e-12)])
def test_points_are_read_back_from_the_ticks(zero, scale):
    x, y = np.array([0.0, 3, 10]), zero + scale * np.array([2.0, -1, 7])
    chart = Chart("", "x", "y")
    chart.points([*x, 5], [*y, np.nan], "#123456", sigma=np.full(4, scale))
    texts, dots = drawn(chart)
    ticks = [(float(own["y"]) - 4, float(text)) for text, own in texts if own["text-anchor"] == "end"]
    assert len(ticks) >= 3
    np.testing.assert_allclose(
        np.polyval(np.polyfit(*np.transpose(ticks), 1), dots[:, 1]), y, rtol=0, atol=0.05 * scale
    )
    np.testing.assert_allclose(np.diff(dots[:, 0]) / np.ptp(dots[:, 0]), [0.3, 0.7], atol=1e-3)


def test_a_map_has_square_pixels():
    chart = Chart("", "east", "north", other_unit=("km", 0.4))
    chart.points([0, 1], [0, 1], "#123456")
    assert np.ptp(drawn(chart)[1], axis=0)[0] == pytest.approx(np.ptp(drawn(chart)[1], axis=0)[1], abs=0.2)


def test_no_data_and_markup_in_names():
    chart = Chart("<b>&", "x", "y")
    chart.points([1], [np.nan], "#123456")
    assert {"<b>&", "nothing to show"} <= {text for text, _ in drawn(chart)[0]}
