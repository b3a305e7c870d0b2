"""A campaign's refits, backups and daily summary. None of them may stop or hold up the measurements."""

import logging
from concurrent.futures import Future
from contextlib import suppress

from daq.live.alerts import Notifier
from daq.live.alerts.summary import daily_summary
from daq.live.background import Errand
from daq.live.backups import Backups
from daq.live.recording import EventLog, RecordQueue
from daq.record.alerts import Alert, Topic
from daq.record.record import Record
from daq.record.refit import refit
from daq.record.state import CampaignState
from daq.record.status import status_of
from daq.settings.campaign import CampaignFile
from db.errors import StorageError
from db.rows import Refit

# Survivors that age change the estimates too. They are made anew whenever the test has grown by this share.
# A simulation, which passes a day in a moment, makes do with fewer until it stops.
REFIT_GROWTH = 0.02
SIMULATED_REFIT_GROWTH = 0.5
STORAGE_PATIENCE_S = 3.0  # a lock that is shorter than this is some command of the operator's
LONG_READ_S = 30.0  # for all of a long campaign's readings, from a database that has just answered
LONGEST_BACKUP_S = 900.0
LAST_BACKUP_S = 60.0
log = logging.getLogger("sunsoak")


class Upkeep:
    def __init__(
        self, file: CampaignFile, records: RecordQueue, events: EventLog, notifier: Notifier, is_simulated: bool
    ) -> None:
        self._records = records
        self._events = events
        self._notifier = notifier
        self._is_simulated = is_simulated
        self.backups = Backups(file, is_simulated)
        self._copier = Errand()
        self._looking = Errand(inline=is_simulated)
        self._lacks_acts = False
        self._copying: Future[None] | None = None
        last = records.store.last(Refit)
        self._fitted = (last.round, last.result.get("actions_seen")) if last else (-1, None)

    def refit(self, state: CampaignState, round_: int, is_needed: bool) -> None:
        growth = SIMULATED_REFIT_GROWTH if self._is_simulated else REFIT_GROWTH
        is_due = is_needed or round_ >= (1 + growth) * self._fitted[0]
        if round_ < 0 or not is_due or self._fitted == (round_, len(state.actions)):
            return
        try:
            result = refit(state)
        except Exception as error:
            log.debug("The refit failed.", exc_info=True)
            self._events.alert(
                Alert(Topic.FIT, f"The models could not be fitted ({error!r}). Measuring goes on, and nothing is lost.")
            )
        else:
            self._fitted = round_, len(state.actions)
            self._records.add(Refit(round_, result))
            self._events.clear(Topic.FIT, "The models can be fitted again.")

    def back_up(self, wait: bool = False) -> None:
        """In a thread of its own, since a network drive can hang for minutes."""
        if self.backups.every_h is None:
            return
        wait = wait or self._is_simulated
        self._collect_backup(wait)
        if self._copying is None:
            self._copying = self._copier.start(self.backups.make)
            self._collect_backup(wait)

    def note_acts(self) -> None:
        """Repeat what cannot be measured again beside the backups, once it is stored."""

        def note() -> None:
            self._lacks_acts |= not self.backups.note_acts(self._records.store)

        self._records.afterwards(note)

    def watch_storage(self) -> None:
        records = self._records
        self._collect_backup(wait=False)
        needs_backup, self._lacks_acts = self._lacks_acts, False
        with suppress(TimeoutError):
            needs_backup = needs_backup or self._looking.run(self.backups.is_database_gone)
        if needs_backup and not self._events.is_open(Topic.BACKUP):
            self.back_up()  # which saves what there is, and gives the alert
        if not records.trouble:
            self._events.clear(Topic.STORAGE, "The database can be written again. Nothing was lost.")
        elif records.trouble_s >= STORAGE_PATIENCE_S:
            text = (
                f"The database cannot be written ({records.trouble}). Measuring goes on, and the records wait in "
                "memory, so do not stop the controller. Free the disk, or close the program that locks the file."
            )
            self._events.alert(Alert(Topic.STORAGE, text))

    def send_summary(self) -> None:
        if now := self._records.read(lambda store: status_of(Record(store)), LONG_READ_S):
            self._events.tell("summary", f"Daily summary. {daily_summary(now)}", notify=True)

    def close(self) -> None:
        if not self._copier.is_busy:
            self.backups.close()

    def _collect_backup(self, wait: bool) -> None:
        if self._copying is None:
            return
        is_hung = self._copier.busy_s > LONGEST_BACKUP_S
        if not self._copier.finish(LAST_BACKUP_S if wait and not is_hung else 0.0):
            if wait or is_hung:
                text = "Warning: the backup does not come to an end. Check its disk or the network. Measuring goes on."
                self._events.alert(Alert(Topic.BACKUP, text))
            return
        copying, self._copying = self._copying, None
        try:
            copying.result()
        except StorageError as error:
            self._events.alert(Alert(Topic.BACKUP, f"Warning: {error}"))
        else:
            self._events.clear(Topic.BACKUP, "The backup works again.")
