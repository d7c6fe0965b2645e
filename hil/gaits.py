"""A foot that walks, runs and climbs stairs. It rings as it lands, and rolls about its ball in a stance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arraynav.hil.motions import Motion, Truth, X, Y, Z, move, turn
from arraynav.hil.signals import keyframes, sine, through


class Stride(NamedTuple):
    """A swing, and the stance after it. Metres, seconds and radians."""

    length: float
    swing: float
    stance: float
    roll: float
    """The foot's rate of pitch in the stance."""
    lift: float
    toe_off: float
    """The pitch at which it leaves the ground."""
    knock: float
    """The size of the landing's ringing, in m/s2. A twentieth of it lasts into the stance."""
    rise: float = 0.0
    turn: float = 0.0


WALK = Stride(length=1.4, swing=0.75, stance=0.35, roll=0.2, lift=0.1, toe_off=1.1, knock=20.0)
RUN = Stride(length=2.2, swing=0.6, stance=0.11, roll=0.5, lift=0.2, toe_off=1.3, knock=45.0)
STAIRS = Stride(length=0.56, swing=0.8, stance=0.45, roll=0.1, lift=0.1, toe_off=0.5, knock=10.0, rise=0.34)

_RINGS_HZ = 28.0
_RINGS_FOR = 0.03  # seconds, before and after the landing
_LEFT_RINGING = 0.05
_HEEL_STRIKE = -0.3  # of the pitch at toe-off
# Shares of a swing:
_MOVES = 0.1, 0.5, 0.96  # at which the ball sets off, is highest and has landed
_PITCHES = 0.38, 0.8  # at which the toes and the heel are lowest


@dataclass(frozen=True)
class Gait(Motion):
    """The motion is the ball's. The body's origin is a sensor at `arm` from there, and starts at zero."""

    arm: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __call__(self, seconds: ArrayLike) -> Truth:
        ball = super().__call__(seconds)
        w, swing = ball.angular_velocity, np.cross(ball.angular_velocity, self.arm)
        whirl = np.cross(ball.angular_acceleration, self.arm) + np.cross(w, swing)
        return ball._replace(
            position=ball.position + ball.to_world(self.arm) - self.arm,
            velocity=ball.velocity + ball.to_world(swing),
            acceleration=ball.acceleration + ball.to_world(whirl),
        )


def strides(
    each: Sequence[Stride], start: float = 5.0, arm: tuple[float, float, float] = (-0.06, 0.0, 0.04)
) -> Gait:
    """Stands until `start`, takes the strides eastward but for their turns, and stands again."""
    t, place, heading = start, np.zeros(3), 0.0
    path, pitch, ringing = [(0.0, *place, heading)], [(0.0, 0.0, 0.0), (start, 0.0, 0.0)], [(0.0, 0.0)]
    lift = [(0.0, 0.0)]
    for stride in each:
        sets_off, highest, landed = (t + share * stride.swing for share in _MOVES)
        path.append((sets_off, *place, heading))
        heading += stride.turn
        place = place + np.array(
            [stride.length * np.cos(heading), stride.length * np.sin(heading), stride.rise]
        )
        path.append((landed, *place, heading))
        lift += [(sets_off, 0.0), (highest, stride.lift), (landed, 0.0)]
        toes, heel = (t + share * stride.swing for share in _PITCHES)
        flat, t = t + stride.swing, t + stride.swing + stride.stance
        rolled = 0.5 * stride.roll * stride.stance
        pitch += [(toes, stride.toe_off, 0.0), (heel, _HEEL_STRIKE * stride.toe_off, 0.0)]
        pitch += [(flat, -rolled, stride.roll), (t, rolled, stride.roll)]
        size = stride.knock / (2 * np.pi * _RINGS_HZ) ** 2
        ringing += [
            (flat - 3 * _RINGS_FOR, 0.0),
            (flat - 2 * _RINGS_FOR, size),
            (flat, _LEFT_RINGING * size),
            (t, 0.0),
        ]
    pitch.append((t + 1.0, 0.0, 0.0))
    times, east, north, up, yaw = np.transpose(path)
    height = (
        keyframes(times, up)
        + keyframes(*np.transpose(lift))
        + keyframes(*np.transpose(ringing)) * sine(1.0, _RINGS_HZ)
    )
    ball = move(X, keyframes(times, east)) + move(Y, keyframes(times, north)) + move(Z, height)
    ball += turn(Z, keyframes(times, yaw)) + turn(Y, through(*np.transpose(pitch)))
    return Gait(ball.moves, ball.turns, arm=arm)


def outing(seed: int = 0) -> list[Stride]:
    """A walk, a run, a flight up, a walk, a flight down and a run: 190 m in 105 s, no two strides alike."""
    random, each = np.random.default_rng(seed), []
    for usual, count in (
        (WALK, 20),
        (RUN, 30),
        (STAIRS, 8),
        (WALK, 15),
        (STAIRS._replace(rise=-STAIRS.rise), 8),
        (RUN, 30),
    ):
        for _ in range(count):
            pace = random.uniform(0.9, 1.1)
            each.append(
                usual._replace(
                    length=usual.length * pace,
                    stance=usual.stance * random.uniform(0.45, 1.7),
                    roll=usual.roll * random.uniform(0.2, 2.2),
                    knock=usual.knock * random.uniform(0.5, 1.3),
                    turn=random.normal(0.05, 0.15),
                )
            )
    return each
