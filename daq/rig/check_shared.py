"""Tries several campaigns that are to share one rig."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from daq.rig.check import Findings, check_rig, too_slow
from daq.rig.clock import Clock
from daq.rig.wiring import Linker
from daq.settings.campaign import CampaignFile


def meters_first(files: Sequence[CampaignFile]) -> list[CampaignFile]:
    """Only one file may name further source meters. It describes the whole rig, and switches them off."""
    return sorted(files, key=lambda file: not file.instruments.load_meters)


def check_campaigns(
    files: Sequence[CampaignFile], clock: Clock, linker: Linker | None = None, trace: Path | None = None
) -> Findings:
    """With several files, each cell and finding is marked with its campaign, and `round_s` is of all together."""
    if len(files) == 1:
        return check_rig(files[0], clock, linker, trace)
    together = Findings()
    for file in meters_first(files):
        found, name = check_rig(file, clock, linker, trace), file.settings.name
        together.instruments |= found.instruments
        together.channels += [replace(visit, cell=f"{name}: {visit.cell}") for visit in found.channels]
        together.problems += [f"{name}: {text}" for text in found.problems]
        together.warnings += [f"{name}: {text}" for text in found.warnings]
        if not found.channels:  # the trouble is the rig's, and would only be found again
            return replace(together, round_s=None)
        together.round_s = (together.round_s or 0.0) + (found.round_s or 0.0)
    campaigns = [file.settings for file in files]
    together.problems += too_slow("the campaigns' rounds together take", together.round_s, campaigns)
    return together
