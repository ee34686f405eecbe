"""Kills a node, cuts it off from its broker and sends it bad payloads. A size of 0 leaves that part out."""

import argparse
import multiprocessing
import tempfile
from pathlib import Path

from soak.bad_payloads import send_bad_payloads
from soak.outages import alert_through_outages
from support.brokers import mosquitto
from support.kills import kill_at_random


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--hours", type=float, default=24, help="of simulated traffic, through outages")
    parser.add_argument("--payloads", type=int, default=10_000_000)
    args = parser.parse_args()
    multiprocessing.set_forkserver_preload(["soak.preload"])
    if args.kills:
        with tempfile.TemporaryDirectory() as folder, mosquitto() as broker:
            print(kill_at_random(Path(folder), broker, args.kills), flush=True)
    if args.hours:
        with tempfile.TemporaryDirectory() as folder:
            print(alert_through_outages(Path(folder), args.hours), flush=True)
    if args.payloads:
        print(send_bad_payloads(args.payloads))


if __name__ == "__main__":
    main()
