"""The tables. All but `campaigns` and `heartbeats` are only ever appended to, in the order of `seq`."""

from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
)

REVISION = "0003"
VERSION_TABLE = "sunsoak_version"
metadata = MetaData()


def _columns(kind: Any, required: str, optional: str = "") -> list[Column[Any]]:
    return [Column(name, kind, nullable=name not in required.split()) for name in f"{required} {optional}".split()]


def _owner() -> Column[int]:
    return Column("campaign_id", Integer, ForeignKey("campaigns.id"), primary_key=True)


def _log(name: str, *items: Any) -> Table:
    return Table(name, metadata, _owner(), Column("seq", Integer, primary_key=True), *items)


def _of_round() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["campaign_id", "round"], ["rounds.campaign_id", "rounds.round"])


VISIT_KEY = ("campaign_id", "round", "cell", "repeat")

campaigns = Table(
    "campaigns",
    metadata,
    Column("id", Integer, primary_key=True),
    *_columns(Text, "uid name origin"),
    Column("first_format", Text, nullable=False, server_default="0001"),
    *(Column(name, Text, nullable=False, server_default="") for name in ("copy_kind", "home", "acts_file")),
    UniqueConstraint("uid", name="campaigns_uid"),
)
settings = _log("settings", *_columns(Double, "utc_s"), *_columns(Text, "software"), *_columns(JSON, "document"))
rounds = _log(
    "rounds",
    *_columns(Integer, "round slot"),
    *_columns(Double, "time_h utc_s", "age_h"),
    UniqueConstraint("campaign_id", "round", name="rounds_once"),
)
measurements = _log(
    "measurements",
    *_columns(Integer, "round repeat"),
    *_columns(Text, "cell purpose fault status"),
    *_columns(
        Double,
        "utc_s time_h end_h age_h irradiance_mw_cm2",
        "area_cm2 light_before_a light_after_a temperature_c "
        "efficiency voc_v jsc_ma_cm2 ff vmp_v series_ohm shunt_ohm hysteresis humidity_percent",
    ),
    UniqueConstraint(*VISIT_KEY, name="measurements_once"),
    _of_round(),
)
sweeps = _log(
    "sweeps",
    *_columns(Integer, "round repeat points"),
    *_columns(Text, "cell kind"),
    *_columns(LargeBinary, "samples"),
    ForeignKeyConstraint(VISIT_KEY, [f"measurements.{name}" for name in VISIT_KEY]),
    Index("sweeps_of_measurement", *VISIT_KEY),
)
# Format 0001 stored each cell's verdict here after every round. Its rows are kept, and none is added.
readings = _log(
    "readings",
    *_columns(Integer, "round good_round strikes misses", "bad_round"),
    *_columns(Text, "name state reason cause"),
    *_columns(Double, "age_h jsc_h good_h", "efficiency initial reference jsc jsc_slope good bad bad_h"),
    *_columns(JSON, "recent"),
    UniqueConstraint("campaign_id", "name", "round", name="readings_once"),
    _of_round(),
)
decisions = _log(
    "decisions",
    *_columns(Integer, "round actions_seen on_test"),
    *_columns(Double, "time_h end_h", "age_h"),
    *_columns(Boolean, "eventful"),
    *_columns(JSON, "decision state"),
    UniqueConstraint("campaign_id", "round", name="decisions_once"),
    _of_round(),
)
fits = _log("fits", *_columns(Integer, "round"), *_columns(JSON, "result"), _of_round())
actions = _log(
    "actions",
    *_columns(Double, "utc_s time_h", "from_h to_h value"),
    *_columns(Text, "kind cell text"),
    Column("who", Text, nullable=False, server_default=""),
)
events = _log(
    "events",
    *_columns(Double, "utc_s time_h"),
    *_columns(Text, "level topic text"),
    Column("remedy", Text, nullable=False, server_default=""),
    Column("notify", Boolean, nullable=False, server_default=false()),
)
revisions = _log(
    "revisions",
    *_columns(Double, "utc_s time_h"),
    *_columns(Integer, "round"),
    *_columns(Text, "cell before after reason"),
)
isolation_tests = _log("isolation_tests", *_columns(Integer, "round"), *_columns(Text, "problem"))
tracking = _log(
    "tracking",
    *_columns(Text, "cell"),
    *_columns(Double, "time_h age_h held_h voltage_v current_a"),
)
deliveries = _log("deliveries", *_columns(Double, "utc_s time_h"), *_columns(Integer, "recipient event reminders"))
# Only in a synced copy: rows that the rig's database lost and a restore did not bring back, each as one JSON object.
superseded = _log("superseded", *_columns(Text, "source"), *_columns(JSON, "content"))
conditions = _log(
    "conditions",
    *_columns(Double, "utc_s time_h age_h unknown_h suns", "light_a temperature_c setpoint_c humidity_percent air_c"),
    *_columns(Boolean, "changed", "lit"),
    Index("conditions_changed", "campaign_id", "changed", "time_h"),
)
heartbeats = Table(
    "heartbeats",
    metadata,
    _owner(),
    *_columns(Double, "utc_s due_utc_s process_start_s time_h", "next_round_h"),
    *_columns(Text, "host activity"),
    *_columns(Integer, "pid"),
    *_columns(Boolean, "stopped"),
)

# Each stands after the tables that it refers to.
LOGS = (
    settings,
    rounds,
    measurements,
    sweeps,
    readings,
    decisions,
    fits,
    actions,
    events,
    conditions,
    revisions,
    tracking,
    deliveries,
    isolation_tests,
)


def value_names(table: Table) -> list[str]:
    """A log's columns, without the campaign and the row's number."""
    return [column.name for column in table.c if not column.primary_key]
