"""The holder as the monitor draws it: each group's cells by substrate, and the channels that are free."""

from collections.abc import Sequence
from dataclasses import dataclass

from analysis.dataset import Cell
from daq.record.campaign import Campaign
from daq.report.groups import Group, groups_of
from daq.report.text.cells import UNMOUNTED, state_in_words


@dataclass(frozen=True)
class Tile:
    """`link` is the name that the cell has today, which finds it in every round."""

    cell: Cell
    link: str
    state: str
    place: str


@dataclass(frozen=True)
class HolderMap:
    """Each group's tiles are by substrate, and those without one are under None."""

    groups: Sequence[tuple[Group, dict[str | None, list[Tile]]]]
    unmounted: Sequence[str]
    free_channels: Sequence[str]


def holder_of(campaign: Campaign) -> HolderMap:
    groups, unmounted = [], []
    for group in groups_of(campaign.result):
        by_substrate: dict[str | None, list[Tile]] = {}
        for cell in group.cells:
            by_substrate.setdefault(cell.substrate, []).append(_tile(campaign, cell))
        groups.append((group, by_substrate))
        for substrate, tiles in by_substrate.items():
            away = [tile.cell.name for tile in tiles if not tile.cell.mounted]
            unmounted += [substrate] if substrate and len(away) == len(tiles) else away
    is_in_use = campaign.state.is_under_way and _has_channels(campaign)
    return HolderMap(groups, unmounted, campaign.state.free_channels if is_in_use else [])


def _has_channels(campaign: Campaign) -> bool:
    return not (campaign.status.by_hand or campaign.status.origin == "imported")


def _tile(campaign: Campaign, cell: Cell) -> Tile:
    state, channel = state_in_words(cell, campaign.result.cells.under_way), cell.attributes.get("channel")
    key = campaign.state.setup.key(cell.name) or cell.name
    if not cell.mounted:
        place = "" if state == UNMOUNTED else UNMOUNTED
    else:
        place = f"channel {channel}" if channel != cell.name and _has_channels(campaign) else ""
    return Tile(cell, campaign.record.setup.name(key), state, place)
