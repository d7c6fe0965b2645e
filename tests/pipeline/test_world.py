import numpy as np
import pytest

from arraynav.pipeline.config import Origin
from arraynav.pipeline.world import World, geodetic_of, place_of


@pytest.mark.parametrize("place", [(59.35, 18.07, 45), (-37.9, 179.9, 0), (89.9, -70, 3000)])
def test_both_ways_to_wgs_84_lead_back_to_the_position(place):
    origin = Origin(**dict(zip(Origin.model_fields, place, strict=True)))
    positions = np.array([[1, 2, 3], [1e5, -5e4, 9e3]], float)
    for position, in_bulk in zip(positions.tolist(), geodetic_of(positions, origin), strict=True):
        for found in (in_bulk, place_of(position, origin)):
            assert World(origin).local("a", found, (1, 1, 1))[0] == pytest.approx(position, abs=1e-3)
