"""A station's clock, as it is known beforehand."""

from typing import Any, NamedTuple


class Clock(NamedTuple):
    """Its reading minus true time, as a polynomial in the seconds since some epoch."""

    offset_s: float
    rate: float = 0.0
    quadratic_per_s: float = 0.0
    cubic_per_s2: float = 0.0

    def at(self, time_s: Any) -> Any:
        return self.offset_s + time_s * (self.rate + time_s * (self.quadratic_per_s + time_s * self.cubic_per_s2))

    def counted_from(self, time_s: float) -> "Clock":
        """The same clock, with its epoch moved there."""
        rate = self.rate + 2 * self.quadratic_per_s * time_s + 3 * self.cubic_per_s2 * time_s**2
        return Clock(self.at(time_s), rate, self.quadratic_per_s + 3 * self.cubic_per_s2 * time_s, self.cubic_per_s2)

    def stepped(self, step_s: float) -> "Clock":
        return self._replace(offset_s=self.offset_s + step_s)
