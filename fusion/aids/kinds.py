"""The kinds of measurement. docs/architecture.md says how to add one."""

from arraynav.fusion.aids import body_velocity, heading, height, magnetic, position, speed, velocity

KINDS = [
    position.KIND,
    velocity.KIND,
    body_velocity.KIND,
    speed.KIND,
    height.KIND,
    heading.KIND,
    magnetic.KIND,
]
