"""Run the benchmarks, and write their tables into the speed page."""

import argparse
import sys

from benchmarks.report import MODULES, main

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"run only these, of: {', '.join(MODULES)}")
parser.add_argument("--trial", action="store_true", help="use small sizes, and write nothing")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(MODULES):
    parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")
sys.exit(main(arguments.names or list(MODULES), arguments.trial))
