"""A report as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
from pathlib import Path
from string import Template

import numpy as np

from arraynav.files import atomic_output
from arraynav.replay.replay import Replay
from arraynav.tools.report.survey import Survey
from arraynav.tools.report.truth import Comparison
from arraynav.tools.web.assets import PLOTLY, asset, policy
from arraynav.tools.web.sections import sections

_SCRIPTS = (PLOTLY, "charts.js", "sensors.js", "report.js")


def write_report(path: Path, replay: Replay, truth: Comparison | None = None) -> Survey:
    """Returns what the report was drawn from."""
    scripts = [asset(name).decode() for name in _SCRIPTS]
    with atomic_output(path) as scratch:
        survey = Survey(replay, truth)
        data = {"parts": sections(survey), "seconds": replay.capture.seconds}
        page = Template(asset("report.html").decode()).substitute(
            name=html.escape(replay.capture.path.name),
            policy=policy(" ".join(map(_hash, scripts)), "'none'"),
            style=asset("page.css").decode(),
            # Without a `<`, no name can end the element that holds the data.
            data=json.dumps(data, default=_packed, allow_nan=False).replace("<", "\\u003c"),
            scripts="\n".join(f"<script>{script}</script>" for script in scripts),
        )
        scratch.write_bytes(page.encode(errors="replace"))
    return survey


def _hash(script: str) -> str:
    """As a browser computes it, after its parser has made all line ends alike."""
    digest = hashlib.sha256(script.replace("\r\n", "\n").encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def _packed(values: np.ndarray) -> dict[str, str]:
    return {"float64": base64.b64encode(values.astype("<f8").tobytes()).decode()}
