"""The first stored format."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "campaigns",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("uid", name="campaigns_uid"),
    )
    op.create_table(
        "settings",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.Column("software", sa.Text(), nullable=False),
        sa.Column("document", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
    )
    op.create_table(
        "rounds",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("slot", sa.Integer(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
        sa.UniqueConstraint("campaign_id", "round", name="rounds_once"),
    )
    op.create_table(
        "measurements",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("repeat", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Text(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("fault", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("end_h", sa.Double(), nullable=False),
        sa.Column("age_h", sa.Double(), nullable=False),
        sa.Column("irradiance_mw_cm2", sa.Double(), nullable=False),
        sa.Column("area_cm2", sa.Double(), nullable=True),
        sa.Column("light_before_a", sa.Double(), nullable=True),
        sa.Column("light_after_a", sa.Double(), nullable=True),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("efficiency", sa.Double(), nullable=True),
        sa.Column("voc_v", sa.Double(), nullable=True),
        sa.Column("jsc_ma_cm2", sa.Double(), nullable=True),
        sa.Column("ff", sa.Double(), nullable=True),
        sa.Column("vmp_v", sa.Double(), nullable=True),
        sa.Column("series_ohm", sa.Double(), nullable=True),
        sa.Column("shunt_ohm", sa.Double(), nullable=True),
        sa.Column("hysteresis", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["campaign_id", "round"],
            ["rounds.campaign_id", "rounds.round"],
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
        sa.UniqueConstraint("campaign_id", "round", "cell", "repeat", name="measurements_once"),
    )
    op.create_table(
        "sweeps",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("repeat", sa.Integer(), nullable=False),
        sa.Column("points", sa.Integer(), nullable=False),
        sa.Column("cell", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("samples", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "round", "cell", "repeat"],
            ["measurements.campaign_id", "measurements.round", "measurements.cell", "measurements.repeat"],
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
    )
    op.create_index("sweeps_of_measurement", "sweeps", ["campaign_id", "round", "cell", "repeat"], unique=False)
    op.create_table(
        "readings",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("good_round", sa.Integer(), nullable=False),
        sa.Column("strikes", sa.Integer(), nullable=False),
        sa.Column("misses", sa.Integer(), nullable=False),
        sa.Column("bad_round", sa.Integer(), nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("age_h", sa.Double(), nullable=False),
        sa.Column("jsc_h", sa.Double(), nullable=False),
        sa.Column("good_h", sa.Double(), nullable=False),
        sa.Column("efficiency", sa.Double(), nullable=True),
        sa.Column("initial", sa.Double(), nullable=True),
        sa.Column("reference", sa.Double(), nullable=True),
        sa.Column("jsc", sa.Double(), nullable=True),
        sa.Column("jsc_slope", sa.Double(), nullable=True),
        sa.Column("good", sa.Double(), nullable=True),
        sa.Column("bad", sa.Double(), nullable=True),
        sa.Column("bad_h", sa.Double(), nullable=True),
        sa.Column("recent", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "round"],
            ["rounds.campaign_id", "rounds.round"],
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
        sa.UniqueConstraint("campaign_id", "name", "round", name="readings_once"),
    )
    op.create_table(
        "decisions",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("actions_seen", sa.Integer(), nullable=False),
        sa.Column("on_test", sa.Integer(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("end_h", sa.Double(), nullable=False),
        sa.Column("age_h", sa.Double(), nullable=True),
        sa.Column("eventful", sa.Boolean(), nullable=False),
        sa.Column("decision", sa.JSON(), nullable=False),
        sa.Column("state", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "round"],
            ["rounds.campaign_id", "rounds.round"],
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
        sa.UniqueConstraint("campaign_id", "round", name="decisions_once"),
    )
    op.create_table(
        "fits",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("result", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id", "round"],
            ["rounds.campaign_id", "rounds.round"],
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
    )
    op.create_table(
        "actions",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("cell", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
    )
    op.create_table(
        "events",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("level", sa.Text(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
    )
    op.create_table(
        "conditions",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("age_h", sa.Double(), nullable=False),
        sa.Column("unknown_h", sa.Double(), nullable=False),
        sa.Column("suns", sa.Double(), nullable=False),
        sa.Column("light_a", sa.Double(), nullable=True),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("setpoint_c", sa.Double(), nullable=True),
        sa.Column("changed", sa.Boolean(), nullable=False),
        sa.Column("lit", sa.Boolean(), nullable=True),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id", "seq"),
    )
    op.create_index("conditions_changed", "conditions", ["campaign_id", "changed", "time_h"], unique=False)
    op.create_table(
        "heartbeats",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("utc_s", sa.Double(), nullable=False),
        sa.Column("due_utc_s", sa.Double(), nullable=False),
        sa.Column("process_start_s", sa.Double(), nullable=False),
        sa.Column("time_h", sa.Double(), nullable=False),
        sa.Column("next_round_h", sa.Double(), nullable=True),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("activity", sa.Text(), nullable=False),
        sa.Column("pid", sa.Integer(), nullable=False),
        sa.Column("stopped", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"],
            ["campaigns.id"],
        ),
        sa.PrimaryKeyConstraint("campaign_id"),
    )
