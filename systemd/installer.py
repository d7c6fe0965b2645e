"""Puts the unit, the udev rule and the service's user in place, or takes them away."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from arraynav.errors import ArraynavError, InputError
from arraynav.files import atomic_output

CONFIG = Path("/etc/arraynav/arraynav.toml")
UNIT = Path("/etc/systemd/system/arraynav.service")
REALTIME = Path("/etc/systemd/system/arraynav.service.d/realtime.conf")
RULE = Path("/etc/udev/rules.d/70-arraynav.rules")
USER = Path("/etc/sysusers.d/arraynav.conf")

_STATE = Path("/var/lib/arraynav")
_CACHE = Path("/var/cache/arraynav")
_MARK = b"# Part of arraynav"
_PYTHON = "/opt/arraynav/bin/python"
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
"""What the sandbox replaces with empty folders."""
_RELOAD_UDEV = ("udevadm control --reload", "udevadm trigger --subsystem-match=tty")


class Action(NamedTuple):
    description: str
    do: Callable[[], object] = lambda: None


def template(name: str) -> str:
    """One of the files beside this module."""
    return (files("arraynav.systemd") / name).read_text(encoding="utf-8")


def unit_text(python: str, code: Iterable[Path]) -> str:
    """The unit for this interpreter. Of the folders that it hides, the sandbox shows only `code`."""
    hidden = {path for path in code if any(path.is_relative_to(top) for top in _HIDDEN)}
    outermost = sorted(path for path in hidden if not hidden.intersection(path.parents))
    binds = "".join(f"BindReadOnlyPaths={_quoted(str(path))}\n" for path in outermost)
    text = template(UNIT.name).replace(_PYTHON, _quoted(python))
    return text.replace("ProtectHome=tmpfs\n", f"ProtectHome=tmpfs\n{binds}")


def install(root: Path | None = None, realtime: bool = False) -> list[Action]:
    """Nothing is done until each action's `do` is called. Under a `root`, only files are written."""
    texts = {UNIT: unit_text(sys.executable, _code()), RULE: template(RULE.name), USER: template("user.conf")}
    if realtime:
        texts[REALTIME] = template(REALTIME.name)
    actions = []
    for place, text in texts.items():
        path = _under(root, place)
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(f"{path} was not written by `arraynav install`: move it away first")
        actions.append(Action(f"write {path}", partial(_write, path, text)))
    if not realtime:
        actions += _removals(root, [REALTIME])
    if os.path.lexists(config := _under(root, CONFIG)):
        actions.append(Action(f"keep {config}"))
    else:
        actions.append(Action(f"write {config}", partial(_write, config, template(CONFIG.name))))
    if not root:
        actions.append(Action(f"compile the filter for {CONFIG}", partial(compile_for, CONFIG)))
    start = ("systemctl daemon-reload", "systemctl enable arraynav", "systemctl restart --no-block arraynav")
    return actions + _commands(root, f"systemd-sysusers {USER}", *_RELOAD_UDEV, *start)


def uninstall(root: Path | None = None) -> list[Action]:
    """The configuration, the recordings and the user who owns them stay."""
    removals = _removals(root, [UNIT, REALTIME, RULE, USER])
    if not removals:
        return [Action("nothing to remove: arraynav is not installed")]
    actions = _commands(root, "systemctl disable --now arraynav") if _is_ours(_under(root, UNIT)) else []
    actions += removals
    if (cache := _under(root, _CACHE)).is_dir() and not cache.is_symlink():
        actions.append(Action(f"remove {cache}", partial(shutil.rmtree, cache)))
    actions += _commands(root, "systemctl daemon-reload", *_RELOAD_UDEV)
    kept = [_under(root, place) for place in (CONFIG.parent, _STATE)]
    return actions + [Action(f"keep {path}") for path in kept if path.exists()]


def compile_for(config: Path) -> None:
    """Fill the cache beside the source, which the service and every user read. A failure stops nothing."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-P", "-m", "arraynav.systemd.precompile", str(config)]
    if subprocess.run(command, env=env, umask=0o022, check=False).returncode:
        print("arraynav: the filter was not compiled; the service will try when it starts", file=sys.stderr)


def check_system() -> None:
    """Raise before anything is changed, if the running system cannot be."""
    if os.geteuid():
        raise InputError(f"this needs root: sudo {shlex.quote(sys.executable)} -m arraynav install ...")
    tools = ("systemctl", "systemd-sysusers", "udevadm")
    if not (os.path.isdir("/run/systemd/system") and all(map(shutil.which, tools))):
        raise InputError("this computer is not running systemd and udev; `--root /` only writes the files")


def _code() -> set[Path]:
    """Where Python, the libraries and arraynav are. An editable install links to its source folder."""
    here = Path(__file__)
    places = [*map(Path, (sys.prefix, sys.base_prefix, *sys.path[1:]))]
    places += [here.parents[1], here.resolve().parents[1]]
    places += [Path(sys.executable).parent, Path(sys.executable).resolve().parent]
    folders = [place.absolute() for place in places if os.path.isdir(place)]
    return {*folders, *(folder.resolve() for folder in folders)}


def _quoted(path: str) -> str:
    if not path.isprintable() or re.search(r"""["'\\$:]""", path):
        raise InputError(f"a unit cannot name {path!r}: install arraynav elsewhere, such as in /opt/arraynav")
    return '"' + path.replace("%", "%%") + '"'


def _under(root: Path | None, place: Path) -> Path:
    return root / place.relative_to("/") if root else place


def _is_ours(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_MARK)


def _write(path: Path, text: str) -> None:
    # The service's user must be able to read these, whatever the umask of whoever installs them.
    umask = os.umask(0o022)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_output(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    finally:
        os.umask(umask)


def _removals(root: Path | None, places: Iterable[Path]) -> list[Action]:
    paths = (_under(root, place) for place in places)
    return [Action(f"remove {path}", partial(_remove, path)) for path in paths if _is_ours(path)]


def _remove(path: Path) -> None:
    path.unlink()
    if path.parent.name == REALTIME.parent.name:
        with suppress(OSError):
            path.parent.rmdir()


def _commands(root: Path | None, *lines: str) -> list[Action]:
    return [] if root else [Action(f"run {line}", partial(_run, line)) for line in lines]


def _run(line: str) -> None:
    result = subprocess.run(line.split(), capture_output=True, text=True, check=False)
    if result.returncode:
        raise ArraynavError(f"`{line}` failed: {result.stderr.strip()}")
