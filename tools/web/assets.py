"""The files that the pages are made of."""

from importlib.resources import files

from arraynav.extras import require

PLOTLY = "plotly.js"


def asset(name: str) -> bytes:
    """One of ours, or the copy of plotly.js that plotly's wheel holds."""
    if name == PLOTLY:
        return files(require("plotly")).joinpath("package_data", "plotly.min.js").read_bytes()
    return files("arraynav.tools.web").joinpath(name).read_bytes()


def policy(scripts: str, connections: str) -> str:
    """A Content-Security-Policy under which a page can run only these scripts, and load nothing else.

    Plotly sets styles inline, and saves a picture by way of a blob.
    """
    return (
        f"default-src 'none'; script-src {scripts}; connect-src {connections}; "
        "style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
