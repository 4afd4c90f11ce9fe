"""The `slicesort` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command that `sys.argv` gives, and returns its exit status."""
    # The command handles Ctrl-C itself, and at the SQL prompt survives it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["slicesort", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
