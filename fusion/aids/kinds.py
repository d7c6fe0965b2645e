"""The kinds of measurement. docs/architecture.md says how to add one."""

from arraynav.fusion.aids import position

KINDS = [
    position.KIND,
]
