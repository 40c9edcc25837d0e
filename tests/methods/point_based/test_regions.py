"""Regions keep apart the states that no belief has together."""

import numpy as np
import processes
import pytest
from internals import by_points

from idsolve._methods.point_based import regions


@pytest.fixture
def sizes(monkeypatch):
    """Gives the sizes of the regions in the middle of a process."""
    charts, chart = [], regions.RegionFinder.chart

    def watched(finder):
        charts.append((yield from chart(finder)))
        return charts[-1]

    def of(process):
        by_points(process.diagram(), 1e8)
        kinds = charts[-1].regions
        (repeated,) = [kind for kind in kinds if kind in kind.followers]
        return sorted(np.diff(kinds[repeated].first_state))

    monkeypatch.setattr(regions.RegionFinder, "chart", watched)
    return of


def test_a_place_that_is_known_but_never_read(sizes):
    assert sizes(processes.prospecting(4, 12)) == [16] * 4


def test_a_place_that_is_read_although_one_reading_says_nothing_of_it(sizes):
    """A hunter sees its own place, unless the quarry is there too. Both move at random."""
    hunter, quarry = np.divmod(np.arange(36), 6)
    readings = np.eye(7)[np.where(hunter == quarry, 6, hunter)]
    rng = np.random.default_rng(0)
    moves = np.array([np.kron(*rng.dirichlet(np.ones(6), (2, 6))) for _ in range(2)])
    period = processes.Period(rng.normal(size=(2, 36)), moves, np.array([readings] * 2))
    assert sizes(processes.Process(np.full(36, 1 / 36), [period] * 8)) == [5] * 6 + [6]


def test_readings_that_overlap_share_one_region(sizes):
    assert sizes(processes.random_process(6, 12, 0)) == [6]


def test_too_many_regions_become_one(sizes, monkeypatch):
    monkeypatch.setattr(regions, "_MOST_REGIONS", 2)
    assert sizes(processes.prospecting(4, 12)) == [64]
