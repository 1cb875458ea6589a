"""`python -m fleetsim.csms`, which starts without loading the rest of fleetsim."""

import argparse
import sys

from fleetsim.csms.command import add_arguments, run
from fleetsim.errors import Exit, GeneratorError, InputError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="fleetsim csms")
    add_arguments(parser)
    try:
        sys.exit(run(parser.parse_args()))
    except InputError as error:
        parser.exit(Exit.BAD_INPUT, f"{error}\n")
    except GeneratorError as error:
        parser.exit(Exit.INCONCLUSIVE, f"{error}\n")
