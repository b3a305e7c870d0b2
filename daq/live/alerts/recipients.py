"""The operator's addresses, and the dead-man ping."""

import logging
from urllib.request import urlopen

from analysis.errors import InputError
from daq.settings.campaign import CampaignFile

PING_PATIENCE_S = 10.0
ANSWER_PATIENCE_S = 30.0  # with apprise's 4 s, a slow service would be sent the same message again and again


class Recipient:
    """One address, known to the rest of the program only by its place in `alerts.urls`."""

    def __init__(self, number: int, url: str, campaign: str) -> None:
        import apprise

        logging.getLogger("apprise").disabled = True  # it quotes addresses
        self.number = number
        self._title = f"sunsoak: {campaign}"
        self._service = apprise.Apprise()
        self.is_known = bool(self._service.add(url))
        for server in self._service:
            server.socket_read_timeout = max(server.socket_read_timeout, ANSWER_PATIENCE_S)
            # A service would refuse a text that is too long for it at every try, and all later ones would wait.
            if server.overflow_mode == apprise.OverflowMode.UPSTREAM:
                server.overflow_mode = apprise.OverflowMode.SPLIT

    def send(self, text: str) -> bool:
        """Whether the service has taken the text."""
        try:
            return bool(self._service.notify(text, self._title, body_format="text"))
        except Exception:  # each of apprise's many services has errors of its own
            return False


def recipients_of(file: CampaignFile) -> list[Recipient]:
    found = [Recipient(number, url, file.settings.name) for number, url in enumerate(file.settings.alerts.urls, 1)]
    for recipient in found:
        if not recipient.is_known:
            raise InputError(f"{file.path}: alerts.urls[{recipient.number}]: is no address that apprise knows")
    return found


def fetch(ping_url: str) -> str:
    """The kind of error, or an empty string. The error's own text may quote the address."""
    try:
        urlopen(ping_url, timeout=PING_PATIENCE_S).close()
    except Exception as error:
        return type(error).__name__
    return ""


def send_test_alert(file: CampaignFile) -> list[str]:
    """Send a test message to each address of a campaign, and wait for the services' answers.

    The ping's address is left alone: one ping would arm its service, which would then report a dead rig.

    Parameters
    ----------
    file : CampaignFile

    Returns
    -------
    list of str
        A sentence for each problem; none if every address has taken the message.
    """
    recipients = recipients_of(file)
    if not recipients:
        return ["No test alert was sent: alerts.urls names no address."]
    text = f"This is a test. The alerts of the campaign {file.settings.name} will reach you here."
    return [
        f"The test alert could not be delivered to alerts.urls[{each.number}]. Check the address and the network."
        for each in recipients
        if not each.send(text)
    ]
