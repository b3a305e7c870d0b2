"""`python -m daq`, for where the `sunsoak` command is not on the path."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # A user's own analysis.py or db.py in the working folder would otherwise stand in for our packages.
    if sys.path[0] == str(Path.cwd()) and Path.cwd() != Path(__file__).parent.parent:
        del sys.path[0]
    from daq.cli import main

    main()
