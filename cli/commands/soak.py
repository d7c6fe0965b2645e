"""`arraynav soak`."""

import argparse
from pathlib import Path

from arraynav.cli.output import add_json_flag, positive, print_json, print_table, seed
from arraynav.pipeline.config import Config, load_config
from arraynav.studies.soak import CALM_S, soak

EXAMPLE = "arraynav soak --hours 1 -c arraynav.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, help="board and filter (default: 32 IMUs at 500 Hz)")
    parser.add_argument("--hours", type=positive, default=24.0, help="of the board's time (default: 24)")
    parser.add_argument(
        "--fault-every", type=positive, default=30.0, metavar="SECONDS", help="on average (default: 30)"
    )
    parser.add_argument("--seed", type=seed, default=0, help="of the faults and the noise (default: 0)")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    config = (
        load_config(args.config) if args.config else Config.model_validate({"board": [{"model": "mimu4444"}]})
    )
    result = soak(config, args.hours, args.seed, args.fault_every)
    if args.json:
        print_json(result)
        return 0 if result["ok"] else 1
    rows = [
        ("board", "{model}, {sensors} sensors at {rate_hz:g} Hz".format_map(result["board"])),
        ("run", "{hours:.3g} hours in {cpu_s:.0f} s, seed {seed}".format_map(result)),
        ("frames", "{frames}; {dropped_frames} dropped, {checksum_errors} corrupt".format_map(result)),
        ("faults", f"{sum(result['faults'].values())} of {len(result['faults'])} kinds"),
        ("covariances checked", result["covariances_checked"]),
        ("memory", "{memory_mb:.0f} MB, and at most {memory_growth_mb:.2f} MB more".format_map(result)),
    ]
    if errors := result["calm_error_m"]:
        figures = ", ".join(f"{name} {metres:.2g} m" for name, metres in errors.items())
        rows.append((f"error after {CALM_S:g} s of calm", figures))
    print_table(rows)
    print("\n".join(f"FAILED: {failure}" for failure in result["failures"]) or "passed")
    return 0 if result["ok"] else 1
