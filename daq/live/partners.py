"""Remembers which campaigns were last run together, so that an amendment cannot set them at odds."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from analysis.errors import InputError
from daq.live.start import stored_campaign
from daq.record.state import Phase
from daq.settings.campaign import CampaignFile
from daq.settings.sharing import check_sharing
from db.errors import StorageError


def remember_partners(files: Sequence[CampaignFile]) -> None:
    for file in files:
        others = [str(other.path.resolve()) for other in files if other is not file]
        with suppress(OSError):  # it is a safeguard, and no reason not to run
            if others:
                _list_of(file).write_text(json.dumps(others), encoding="utf-8")
            else:
                _list_of(file).unlink(missing_ok=True)


def check_partners(file: CampaignFile) -> None:
    """Refuses what `run` would, which would otherwise keep both campaigns down after the next power cut."""
    try:
        check_sharing([file, *_partners_under_way(file)])
    except InputError as error:
        raise InputError(f"{error}. They were last run together: make the files agree, and then amend each") from None


def _partners_under_way(file: CampaignFile) -> list[CampaignFile]:
    paths, found = [], []
    with suppress(OSError, ValueError):
        paths = json.loads(_list_of(file).read_bytes())
    for path in paths:
        with suppress(InputError, StorageError):  # one that has been moved or removed shares the rig no longer
            partner = CampaignFile.read(Path(path))
            with stored_campaign(partner) as record:
                if record and record.phase() in (Phase.RUNNING, Phase.PAUSED):
                    found.append(partner)
    return found


def _list_of(file: CampaignFile) -> Path:
    return file.path.with_name(f"{file.path.name}.shared")
