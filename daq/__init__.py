"""The campaign file, the controller, stored campaigns, users' tables, the monitor and the command line."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from daq.notebook import StoredCampaign

__all__ = ["open_campaign"]


def open_campaign(database: str | Path, name: str | None = None) -> "StoredCampaign":
    """Open a stored campaign for reading. It may be running meanwhile.

    Parameters
    ----------
    database : str or Path
        An SQLite file, or a ``postgresql://`` URL.
    name : str, optional
        The campaign's name, or the start of its id, where the database holds several.

    Returns
    -------
    StoredCampaign
        `status()` gives what ``sunsoak status --json`` prints, `lifetimes()` the sample for `analysis.fit`, and
        `table(name)` the rows of one of the export's tables. Times are in hours.

    Examples
    --------
    >>> import subprocess, sys
    >>> _ = open("old.csv", "w").write("cell,time_h,pce\\nA,0,20\\nA,100,18\\nA,200,14\\n")
    >>> _ = subprocess.run([sys.executable, "-m", "daq", "import", "old.csv", "--db", "old.db"], capture_output=True)
    >>> (cell,) = open_campaign("old.db").table("lifetimes")
    >>> cell["lower_h"], cell["upper_h"]
    (100.0, 200.0)
    """
    from daq.notebook import StoredCampaign  # late, so that `sunsoak --help` loads no numerics

    return StoredCampaign(database, name)
