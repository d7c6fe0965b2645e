"""`arraynav doctor`."""

import argparse
from pathlib import Path

from arraynav.cli.output import add_json_flag, positive, print_json
from arraynav.errors import InputError
from arraynav.logs import log_to_stderr
from arraynav.pipeline.config import load_config
from arraynav.systemd.installer import CONFIG
from arraynav.tools.doctor.examine import LONGEST_S, examine

EXAMPLE = "arraynav doctor -c arraynav.toml"

_USUAL = (Path(CONFIG.name), CONFIG)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c", "--config", type=Path, help=f"the configuration (default: {_USUAL[0]}, or {CONFIG})"
    )
    parser.add_argument(
        "--seconds", type=positive, default=3.0, help=f"how long to listen, up to {LONGEST_S} (default: 3)"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    log_to_stderr(quiet=args.json)
    path = args.config or next(filter(Path.exists, _USUAL), None)
    if path is None:
        raise InputError("there is no configuration: name one with -c, or write one with `arraynav init`")
    config = load_config(path)
    checks = []
    for check in examine(config, args.seconds):
        checks.append(check)
        if not args.json:
            subject = f"{check.name} {check.sensor}" if check.sensor else check.name
            board = f"{check.board}: " if check.board and len(config.board) > 1 else ""
            verdict = "ok" if check.result == "ok" else check.result.upper()
            print(f"{verdict:6}{subject:13}{board}{check.found}")
            print(f"{'':19}to mend: {check.remedy}\n" if check.remedy else "", end="", flush=True)
    failures, warnings = (sum(check.result == result for check in checks) for result in ("fail", "warn"))
    if args.json:
        print_json({"ok": not failures, "config": path, "checks": [check._asdict() for check in checks]})
    else:
        print(f"\n{path}: {failures} failed, {warnings} warned, {len(checks) - failures - warnings} passed")
    return 1 if failures else 0
