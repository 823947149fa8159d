"""The options of the benchmarks that run the bundled roads on mixed days."""

import argparse


def day_options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("roads", nargs="*", default=["i880", "ca92_101"])
    parser.add_argument("--plant", choices=["macro", "sumo"], default="macro")
    parser.add_argument("--first-seed", type=int, default=500, help="From 1000 while you work on a law.")
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--jobs", type=int)
    return parser
