"""Gets alerts to the operator, however long that takes. No address is stored, logged or quoted: it may hold a token."""

from daq.live.alerts.failed_start import alert_failed_start
from daq.live.alerts.notifier import Notifier
from daq.live.alerts.recipients import send_test_alert

__all__ = ["Notifier", "alert_failed_start", "send_test_alert"]
