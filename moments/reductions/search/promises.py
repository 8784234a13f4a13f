"""A search over the mode that climbs from the peaks of the last one, and leaves its proof for later."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from moments.checker.evidence import Bound
from moments.evidence.bracket import Bracket
from moments.reductions.expectation import is_certain

from .mode_search import NOT_CLOSED, ModeSearch

#: A promise leaves its proof the first share of the tolerance, and that proof aims at the second.
_PROMISED_ROOM, _PROOF_ROUNDING = 5e-4, 1e-5
#: The tolerance of the search that finds the first peaks.
_ROUGH = 0.1
#: A climb aims at this share of the tolerance, so that it leaves less than the room of a promise.
_SHARPER = 0.1
#: The most peaks that are followed from one search to the next.
_MAX_PEAKS = 3
#: In units of the axis, the first step of a climb to a new peak, and the least one to any.
_FIRST_STEP, _LEAST_STEP = 0.1, 1e-5
#: Two climbs that end within this many units are on one peak.
_SAME_PEAK = 1e-2


class Promise(NamedTuple):
    """In the place of evidence that `search.prove` is still to find."""

    search: PromisedSearch


class PromisedSearch(ModeSearch):
    def promise(self) -> Bracket:
        """The best of the peaks near the last ones, with an upper end that a proof is likely to reach."""
        peaks, settings, is_idle = self._peaks, self.oracle.settings, is_certain(self.objective)
        for place in peaks:
            self.evaluate(place)
            if is_idle and self.place is not None:  # Any distribution will do.
                return self.found
        if self.place is None:
            self.settings = replace(settings, tol=_ROUGH)
            rough = self.solve()
            if self.place is None:
                return rough
        self.first_points()
        self.settings = replace(settings, tol=_SHARPER * settings.tol)
        self._climb()
        self.settings = settings
        promise: Any = Promise(self)
        return self.bracket(self._promised, promise, NOT_CLOSED)

    def _climb(self) -> None:
        """From the last peaks, and from the best modes that were tried; and keep the tops as the peaks."""
        peaks, unit, grid = self._peaks, self.axis.unit, self.grid()
        starts, moved = dict.fromkeys(self._tops(), _FIRST_STEP * unit) | peaks, dict[float, float]()
        for start in sorted(starts, key=grid, reverse=True):
            if start in peaks:  # The points far away would make the first steps too long.
                grid.look([self.axis.clip(start + side * peaks[start]) for side in (-1, 1)])
            top = grid.climb(start, starts[start])
            if grid(top) > -math.inf and all(abs(top - other) > _SAME_PEAK * unit for other in moved):
                moved[top] = min(max(abs(top - start), _LEAST_STEP * unit), _FIRST_STEP * unit)
        peaks.clear()
        peaks.update({top: moved[top] for top in sorted(moved, key=grid, reverse=True)[:_MAX_PEAKS]})

    def prove(self, enough: float) -> tuple[Bound | None, bool, bool]:
        """Evidence for the promise, or for `enough`; whether it shows that; and whether a mode refutes it."""
        promised = max(self._promised, enough)
        self.enough = promised - (self._promised - self.found.upper) / 2
        self.settings = replace(self.settings, tol=_PROOF_ROUNDING * self.settings.tol)
        proved = self.solve()
        if refuted := proved.lower > promised and self.place is not None:
            self._peaks[self.place] = _FIRST_STEP * self.axis.unit
        return proved.bound, proved.upper <= promised, refuted

    @property
    def _promised(self) -> float:
        return self.found.upper + _PROMISED_ROOM * self.oracle.settings.tol * self.found.natural_size

    @property
    def _peaks(self) -> dict[float, float]:
        """Those of the last search, each with how far it may have moved."""
        assert self.oracle.modes is not None
        return self.oracle.modes.setdefault(self.unknown.variable, {})

    def _tops(self) -> list[float]:
        """The modes that do no worse than their neighbours, the best first."""
        modes = sorted(self.brackets)
        heights = [self.brackets[mode].lower for mode in modes]
        tops = [
            k for k, height in enumerate(heights) if -math.inf < height >= max(heights[max(k - 1, 0) : k + 2])
        ]
        return [modes[k] for k in sorted(tops, key=heights.__getitem__, reverse=True)[:_MAX_PEAKS]]
