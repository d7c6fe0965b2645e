"""Public recordings that are not part of the project. Tests skip where they are absent."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("ARRAYNAV_SHARED", ROOT.parent / "shared"))


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the public recording {name} is absent: see docs/architecture.md, Tests")
    return path
