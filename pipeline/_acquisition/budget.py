"""How much searching a scan without a signal may cost.

Costs are counted in samples of a quasar scan that would take as long. They are estimates and not timings, so that a
search is the same on every machine, live or in a batch.
"""

from collections.abc import Hashable

from .view import View

_CHEAP_SAMPLES_PER_S = 64e6  # in all channels of all stations; on less, every search together keeps up with real time
_SHARE = 1 / 24  # of a quasar scan's cost, for each of a dozen kinds of search
_FIRST_S = 6.0  # a search that costs no more than so much of a quasar scan is made at once
_LEAST_FIRST = 1.5e9
# The cost of each sample that is mixed or transformed, and of each value that is then searched.
_COSTS = {"tone": (1.5, 150.0), "spectrum": (2.5, 0.0), "modulation": (6.0, 250.0)}


class SearchBudget:
    """Each kind of search saves up its own share, so a cheap one is made often and a dear one is not starved.

    Attributes:
        is_waived: Something is known to be there, so it is worth any search.
    """

    def __init__(self, view: View) -> None:
        rates_hz = (sampler.rate_hz for channel in view.channels for sampler in channel.samplers.values())
        self._samples_per_s = float(sum(rates_hz))
        self._since_s = view.begin_s
        self._last_s: dict[Hashable, float] = {}
        self.is_waived = False

    @property
    def is_tight(self) -> bool:
        return self._samples_per_s > _CHEAP_SAMPLES_PER_S

    def renew(self, time_s: float) -> None:
        """The signal is held, so if it is lost the searches begin afresh."""
        self._since_s = time_s
        self._last_s = {}
        self.is_waived = False

    def allows(self, view: View, kind: str, which: Hashable, samples: float, values: float) -> bool:
        """Return whether a search may be made in this slice; and if so, count it as made."""
        if not self.is_tight or self.is_waived:
            return True
        cost = _COSTS[kind][0] * samples + _COSTS[kind][1] * values
        last_s = self._last_s.get((kind, which))
        is_first = last_s is None and cost <= max(_FIRST_S * self._samples_per_s, _LEAST_FIRST)
        saved = _SHARE * self._samples_per_s * (view.end_s - (self._since_s if last_s is None else last_s))
        if is_first or saved >= cost:
            self._last_s[kind, which] = view.end_s
            return True
        return False
