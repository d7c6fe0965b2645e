"""`arraynav bench`."""

import argparse
from typing import Any

from arraynav.cli.output import add_json_flag, print_json, print_table
from arraynav.extras import install_hint

EXAMPLE = "arraynav bench --quick"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fewer rounds, and no cold start")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from arraynav.studies.bench.suite import measure

    result = measure(args.quick)
    if args.json:
        print_json(result)
        return
    times = result["us_per_sample"].items()
    print_table(
        [
            ["", "us a sample", "quartiles", "computes"],
            *([name, each["median"], _between(each["quartiles"]), each["computes"]] for name, each in times),
        ]
    )
    for name in result["missing"]:
        print(f"missing: {install_hint(name)}")
    print()
    print_table(
        [["ratio", "median", "quartiles", "target", ""], *(_row(result, key) for key in result["ratios"])]
    )
    print(
        f"\nThe compiled tick and its numpy twin differ by {result['twin_difference']:.1e}."
        f"\nThe service takes {result['resident_mb']:.0f} MB, and gives its first pose after "
        f"{result['first_pose_s']:.1f} s.\n"
        f"With 32 IMUs it uses {result['service']['cpu_us'] / 10:.0f}% of a core "
        f"at 1000 Hz, so this machine would hold about {result['rate_held_hz']:.0f} Hz."
    )
    if start := result["first_replay_cpu_s"]:
        print(f"A first replay takes {start['cold']:.0f} s of CPU, and the next {start['warm']:.1f} s.")


def _between(quartiles: list[float] | None) -> str:
    return f"{quartiles[0]:.3g} to {quartiles[1]:.3g}" if quartiles else ""


def _row(result: dict[str, Any], key: str) -> list[object]:
    value, least, most = result["ratios"][key], result["at_least"].get(key), result["at_most"].get(key)
    target = f"at least {least:.3g}" if least else f"at most {most:.3g}" if most else ""
    if value is None:
        return [key, "", "", target, "peer missing"]
    verdict = target and ("met" if (value >= least if least else value <= most) else "MISSED")
    return [key, float(value), _between(result["quartiles"].get(key)), target, verdict]
