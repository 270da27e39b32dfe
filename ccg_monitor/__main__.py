"""``python -m ccg_monitor`` is ``ccg-monitor``."""

import sys

from ccg_monitor.cli import main

if __name__ == "__main__":
    sys.exit(main())
