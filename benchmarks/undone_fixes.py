"""Each puts an unsafe behaviour back into the controller, to show that `benchmarks.safety` would find it."""

from dataclasses import replace
from unittest.mock import patch

from analysis import tracker
from daq.live.controller import Controller
from daq.live.polling import Poller
from daq.live.rig_state.heater import HeaterKeeper
from daq.live.rig_state.holds import Holds
from daq.live.rig_state.lamp import LampKeeper
from daq.live.rig_state.wanted import Pause
from daq.record.alerts import TRIPS


def cutout_is_read_once():
    wanted = Poller.wanted

    def with_the_first_cutout(self, activity):
        now = wanted(self, activity)
        return replace(now, cutout_c=vars(self).setdefault("first_cutout_c", now.cutout_c))

    return patch.object(Poller, "wanted", with_the_first_cutout)


def cold_sensor_is_believed():
    return patch.object(HeaterKeeper, "_watch_warming", lambda *_: None)


def pause_ends_with_its_campaign():
    take = Holds.take
    return patch.object(Holds, "take", lambda self, topic, text="": topic in TRIPS and take(self, topic, text))


def light_cycle_overrides_the_hand():
    return patch.object(LampKeeper, "_may_switch_on", lambda self, pause: pause != Pause.WHOLE_RIG)


def trip_belongs_to_its_campaigns():
    """It is noted only in those that run when it happens, and holds only while one of them is under way."""
    contains, record = Holds.__contains__, Holds.record

    def is_held(self, topic):
        if topic not in TRIPS:
            return contains(self, topic)
        return any(each.is_under_way and each.events.is_open(topic) for each in self._campaigns)

    def record_new_trips_only(self):
        now_s = self._clock.utc_s()
        old = {topic: hold for topic, hold in self._in_force.items() if topic in TRIPS and hold.began_utc_s < now_s}
        every = self._campaigns
        self._campaigns = [each for each in every if all(map(each.events.is_open, old))]
        record(self)
        self._campaigns = every

    return patch.multiple(Holds, __contains__=is_held, record=record_new_trips_only)


def instruments_come_from_the_first_file():
    drivers = Controller._drivers
    take_up = Controller.take_up

    def remember(self):
        self.first_files = [run.file for run in self.runs]
        take_up(self)

    def stale(self):
        owner = next((file for file in self.first_files if file.instruments.load_meters), None)
        is_anothers = owner and owner.path != self._described_by().path
        return self._wire(owner, sweep=self._sweep) if is_anothers else drivers(self)

    return patch.multiple(Controller, take_up=remember, _drivers=stale)


def tracker_stays_at_its_voltage():
    def stay(state, now_s, delivered_a, lit):
        return replace(state, due_s=now_s + state.longest_dwell_s)

    return patch.object(tracker, "_without_power", stay)


UNDONE = {
    "cutout": cutout_is_read_once,
    "probe": cold_sensor_is_believed,
    "pause": pause_ends_with_its_campaign,
    "cycle": light_cycle_overrides_the_hand,
    "trip": trip_belongs_to_its_campaigns,
    "lamp": instruments_come_from_the_first_file,
    "tracker": tracker_stays_at_its_voltage,
}
