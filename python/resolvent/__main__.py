"""The ``resolvent`` command."""

import signal
import sys

from . import _native


def main() -> None:
    """Run the command line, and exit with its code."""
    # The command handles Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.command(["resolvent", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
