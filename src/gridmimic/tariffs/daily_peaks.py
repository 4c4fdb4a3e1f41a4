"""The log of daily peaks that an observation shows, in simulation and live."""

from gridmimic.tariffs.calendar import date_of

_KEPT_DAYS = 62  # either side of today, so that a replayed month forgets nothing of this one


class DailyPeaks(dict[int, float]):
    """The highest import in kW, by day since 1970. Unlike the meter, it takes days in any order."""

    def record(self, day: int, grid_kw: float) -> None:
        if day not in self:
            for far in [other for other in self if abs(other - day) > _KEPT_DAYS]:
                del self[far]
        self[day] = max(self.get(day, 0.0), grid_kw)

    def set_highest(self, today: int, kw: float) -> None:
        """Lower this month's peaks that are above `kw`, or else raise the highest to it."""
        days = self._days_of_month(today)
        highest = max(reversed(days), key=self.__getitem__)
        self.update({day: min(self[day], kw) for day in days} | {highest: kw})

    def of_month(self, today: int) -> list[float]:
        """Of the days of this month that were seen, today's last."""
        return [self[day] for day in self._days_of_month(today)]

    def _days_of_month(self, today: int) -> list[int]:
        self.record(today, 0.0)
        return [day for day in range(today - date_of(today).day + 1, today + 1) if day in self]
