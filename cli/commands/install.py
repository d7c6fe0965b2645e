"""`arraynav install`."""

import argparse
from pathlib import Path

from arraynav.systemd import installer

EXAMPLE = """arraynav install --dry-run
sudo /opt/arraynav/bin/arraynav install --realtime"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--realtime", action="store_true", help="give the service real-time priority")
    choice.add_argument(
        "--uninstall", action="store_true", help="remove all but configuration and recordings"
    )
    parser.add_argument("-n", "--dry-run", action="store_true", help="say what would be done, and do nothing")
    parser.add_argument(
        "--root", type=Path, metavar="FOLDER", help="write the files under this folder, and run no command"
    )


def run(args: argparse.Namespace) -> None:
    if not (args.dry_run or args.root):
        installer.check_system()
    actions = (
        installer.uninstall(args.root) if args.uninstall else installer.install(args.root, args.realtime)
    )
    for action in actions:
        print(action.description, flush=True)
        if not args.dry_run:
            action.do()
    if args.dry_run:
        print("That was a dry run: nothing was changed.")
    elif not (args.uninstall or args.root):
        print("The service is starting. Follow it with `journalctl -fu arraynav`.")
