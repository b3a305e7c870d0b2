"""Instruments that answer on a loopback socket or a pty, and the cells behind them.

They are reached through VISA, with `sunsoak sim` or `sunsoak run --simulate`; this package has no public Python names.
"""

__all__: list[str] = []
