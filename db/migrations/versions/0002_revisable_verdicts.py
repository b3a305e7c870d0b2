"""Statements of the operator, revised verdicts, tracked power, humidity, copies and deliveries.

Nothing is rewritten or dropped.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("campaigns", sa.Column("first_format", sa.Text(), nullable=False, server_default="0001"))
    for name in ("copy_kind", "home", "acts_file"):
        op.add_column("campaigns", sa.Column(name, sa.Text(), nullable=False, server_default=""))
    op.add_column("rounds", sa.Column("age_h", sa.Double()))
    op.add_column("measurements", sa.Column("humidity_percent", sa.Double()))
    for name in ("humidity_percent", "air_c"):
        op.add_column("conditions", sa.Column(name, sa.Double()))
    for name in ("from_h", "to_h", "value"):
        op.add_column("actions", sa.Column(name, sa.Double()))
    op.add_column("actions", sa.Column("who", sa.Text(), nullable=False, server_default=""))
    op.add_column("events", sa.Column("remedy", sa.Text(), nullable=False, server_default=""))
    op.add_column("events", sa.Column("notify", sa.Boolean(), nullable=False, server_default=sa.false()))
    _create_log(
        "revisions",
        *_required(sa.Double(), "utc_s", "time_h"),
        *_required(sa.Integer(), "round"),
        *_required(sa.Text(), "cell", "before", "after", "reason"),
    )
    _create_log(
        "tracking",
        *_required(sa.Text(), "cell"),
        *_required(sa.Double(), "time_h", "age_h", "held_h", "voltage_v", "current_a"),
    )
    _create_log(
        "deliveries",
        *_required(sa.Double(), "utc_s", "time_h"),
        *_required(sa.Integer(), "recipient", "event", "reminders"),
    )
    _create_log("superseded", *_required(sa.Text(), "source"), *_required(sa.JSON(), "content"))


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _create_log(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("campaign_id", sa.Integer(), sa.ForeignKey("campaigns.id"), primary_key=True),
        sa.Column("seq", sa.Integer(), primary_key=True),
        *columns,
    )
