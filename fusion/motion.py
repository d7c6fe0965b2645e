"""What is known of the motion: that it stays in one area, or that it is a foot's."""

import numpy as np

from arraynav.fusion.algebra import IDENTITY, dot, norm, put_vec, sub, vec_at
from arraynav.fusion.blocks import POSITION, estimate
from arraynav.fusion.jit import Record, compiled
from arraynav.fusion.kalman import correct, innovate, term
from arraynav.fusion.rest import measure_velocity

FREE, BOUNDED, FOOT = range(3)

MOTION = np.dtype(
    [("kind", "i8"), ("centre", "f8", 3), ("standing_for", "f8"), ("stance", "i8"), ("k", "f8", 12)]
)


@compiled
def take_motion(f: Record, dt: float) -> None:
    m = f.motion
    if m.kind == BOUNDED:
        if f.fixes.since_accepted < 1.0 or f.rest.at_rest:
            put_vec(m.centre, 0, estimate(f, POSITION))
            return
        variance = m.k[0] ** 2 / dt
        term(f, POSITION, IDENTITY)
        innovate(f, sub(vec_at(m.centre, 0), estimate(f, POSITION)))
        correct(f, (variance, variance, variance))
        variance = m.k[1] ** 2 / dt
        measure_velocity(f)
        correct(f, (variance, variance, variance))
        f.self_aided = True
    elif m.kind == FOOT:
        w = vec_at(f.rate, 0)
        standing = norm(w) < m.k[0] and abs(norm(vec_at(f.force, 0)) - f.gravity) < m.k[1]
        m.standing_for = m.standing_for + dt if standing else 0.0
        m.stance = m.standing_for > m.k[2]
        if m.stance and not f.rest.at_rest:
            variance = (m.k[3] ** 2 + m.k[4] ** 2 * dot(w, w)) / dt
            measure_velocity(f)
            correct(f, (variance, variance, variance))
            f.self_aided = True
