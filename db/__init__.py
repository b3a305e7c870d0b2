"""The schema, its migrations, and the store that reads and writes campaigns.

Programs read a campaign through `daq.open_campaign`; this package has no public Python names.
"""

__all__: list[str] = []
