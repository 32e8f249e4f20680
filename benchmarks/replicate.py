"""Rerun the papers' Monte Carlo studies, and print our figures beside theirs.

    python benchmarks/replicate.py
    python benchmarks/replicate.py --reps 50 --n-jobs 2 --dearing-blevins 5 13 --blevins-kim 6

With no tables named, all are run. Otherwise only the papers named are: each in full, or the
tables listed after it.
"""

import argparse

import blevins_kim
import dearing_blevins

PAPERS = {
    "dearing-blevins": ("Dearing and Blevins (2025)", dearing_blevins.main, dearing_blevins.TABLES),
    "blevins-kim": ("Blevins and Kim (2023)", blevins_kim.main, (1, 2, 6, 8)),
}


def main() -> None:
    """Run the studies that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--reps", type=int, help="samples in each study; by default the full run")
    parser.add_argument("--n-jobs", type=int, default=1, help="workers; -1 for all cores")
    for name, (_, _, tables) in PAPERS.items():
        parser.add_argument(
            f"--{name}",
            dest=name,
            type=int,
            nargs="*",
            choices=tables,
            metavar="TABLE",
            help=f"any of {', '.join(map(str, tables))}",
        )
    options = vars(parser.parse_args())
    if options["reps"] is not None and options["reps"] < 2:
        parser.error("--reps must be at least 2")
    for name in [name for name in PAPERS if options[name] is not None] or PAPERS:
        title, run, tables = PAPERS[name]
        print(f"\n{title}\n{'=' * len(title)}", flush=True)
        run(reps=options["reps"], n_jobs=options["n_jobs"], tables=options[name] or tables)


if __name__ == "__main__":
    main()
