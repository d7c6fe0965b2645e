"""`arraynav simulate`."""

import argparse
import shlex
from pathlib import Path

from arraynav.cli.output import add_json_flag, positive, print_json, seed
from arraynav.cli.sources import add_sources, kinds_of
from arraynav.hil.emulation import MODELS
from arraynav.hil.motions import MOTIONS
from arraynav.tools.simulation import ERRORS, Scenario, choose_config, simulate

EXAMPLE = """arraynav simulate -o sim.bin
arraynav replay sim.bin -c sim.config.toml --fixes sim.fixes.csv -o poses.csv
arraynav simulate -o car.bin -c arraynav.toml --motion vehicle --errors realistic --outage 30 10
arraynav simulate -o car.bin --motion vehicle --wheeled --source speed --source magnetic"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="NAME.bin for a board's bytes, or NAME.csv for readings; "
        "NAME.truth.csv, NAME.fixes.csv and NAME.config.toml go beside it",
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "-c", "--config", type=Path, help="take boards, gravity, origin and sources from this file"
    )
    source.add_argument("--board", type=str.lower, choices=MODELS, help=f"(default: {MODELS[0]})")
    add("--imus", metavar="LIST", help="such as 3-6,27-30 (default: the board's)")
    add("--rate", type=positive, metavar="HZ", help="of the frames (default: the board's)")
    add("--motion", choices=MOTIONS, default=Scenario.motion, help="(default: %(default)s)")
    add("--seconds", type=positive, help="(default: enough to show the whole motion)")
    add(
        "--errors",
        choices=ERRORS,
        default=Scenario.errors,
        help="basic is noise and bias; realistic adds bias walk, scale, misalignment, misplacement, "
        "warm-up and sample age; loose adds the lags, rotations and vibration of separate IMUs "
        "(default: %(default)s)",
    )
    add(
        "--fix-rate",
        type=positive,
        default=Scenario.fix_rate_hz,
        metavar="HZ",
        help="of the fixes (default: %(default)g)",
    )
    add(
        "--fix-std",
        type=positive,
        default=Scenario.fix_std,
        metavar="METRES",
        help="the fixes' deviation (default: %(default)g)",
    )
    add(
        "--outage",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("START", "SECONDS"),
        help="a span without fixes; may be repeated",
    )
    add_sources(parser)
    add("--wheeled", action="store_true", help='write motion = "wheeled", which suits --motion vehicle')
    add(
        "--mount-deg",
        type=float,
        nargs=3,
        metavar=("ROLL", "PITCH", "YAW"),
        help="turn the IMUs in the body, and write NAME.csv in their axes, as a logger would",
    )
    add("--seed", type=seed, default=Scenario.seed, help="of the errors (default: %(default)s)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    config = choose_config(args.config, model=args.board, imus=args.imus, rate_hz=args.rate)
    config = config.with_aiding(motion="wheeled") if args.wheeled else config
    scenario = Scenario(
        args.motion,
        args.seconds,
        args.errors,
        args.seed,
        args.fix_rate,
        args.fix_std,
        args.outage,
        kinds_of(args),
        args.mount_deg,
    )
    paths, counts = simulate(args.output, config, scenario, args.config)
    if args.json:
        print_json(counts | {"files": paths._asdict()})
        return
    print("{frames} frames of {sensors} sensors at {rate_hz:g} Hz, and {fixes} fixes".format(**counts))
    print(
        "wrote",
        ", ".join(map(str, dict.fromkeys([*paths, *(source["file"] for source in counts["sources"])]))),
    )
    replay = (
        paths.capture,
        "-c",
        paths.config,
        "--fixes",
        paths.fixes,
        "-o",
        paths.capture.with_suffix(".poses.csv"),
    )
    print("try: arraynav replay", shlex.join(map(str, replay)))
