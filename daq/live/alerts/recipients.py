"""The operator's addresses, and the dead-man ping."""

import logging
from copy import copy
from typing import Any
from urllib.request import urlopen

from analysis.errors import InputError
from daq.settings.campaign import CampaignFile

MOST_ADDRESSES = 1000  # deliveries to the second target of address 3 are stored under 1003
PING_PATIENCE_S = 10.0
ANSWER_PATIENCE_S = 30.0  # with apprise's 4 s, a slow service would be sent the same message again and again


class Recipient:
    """One target of one address. `place` is that address's in `alerts.urls`, and `number` is the target's own."""

    def __init__(self, place: int, target: int, server: Any, campaign: str) -> None:
        import apprise

        self.place = place
        self.number = place + MOST_ADDRESSES * target
        self._title = f"sunsoak: {campaign}"
        server.socket_read_timeout = max(server.socket_read_timeout, ANSWER_PATIENCE_S)
        # A service would refuse a text that is too long for it at every try, and all later ones would wait.
        if server.overflow_mode == apprise.OverflowMode.UPSTREAM:
            server.overflow_mode = apprise.OverflowMode.SPLIT
        self._service = apprise.Apprise()
        self._service.add(server)

    def send(self, text: str) -> bool:
        """Whether the service has taken the text."""
        try:
            return bool(self._service.notify(text, self._title, body_format="text"))
        except Exception:  # each of apprise's many services has errors of its own
            return False


def recipients_of(file: CampaignFile) -> list[Recipient]:
    recipients = []
    for place, url in enumerate(file.settings.alerts.urls, 1):
        targets = targets_of(place, url, file.settings.name)
        if not targets:
            raise InputError(
                f"{file.path}: alerts.urls[{place}]: is no address that apprise knows, such as ntfy://my-topic"
            )
        recipients += targets
    return recipients


def targets_of(place: int, url: str, campaign: str) -> list[Recipient]:
    """The recipients that one address names. There are none if it is no address."""
    import apprise

    logging.getLogger("apprise").disabled = True  # it quotes addresses
    servers = apprise.Apprise()
    if not servers.add(url):
        return []
    targets = [target for server in servers for target in _one_for_each_target(server)]
    return [Recipient(place, number, target, campaign) for number, target in enumerate(targets)]


def _one_for_each_target(server: Any) -> list[Any]:
    """Apprise reports a failure if any target of an address fails, so the others would get the text at every try.

    Each service has its own names for its lists of targets. They are the lists that its `len` counts.
    """

    def changed(**lists: Any) -> Any:
        copied = copy(server)
        vars(copied).update(lists)
        return copied

    lists = {name: list(value) for name, value in vars(server).items() if isinstance(value, list | set)}
    # Some services count a batch of targets as one, so a list is tried at far more than a batch's length.
    targets = {name: each for name, each in lists.items() if len(changed(**{name: each * 10_000})) > len(server)}
    none: dict[str, list[Any]] = {name: [] for name in targets}
    found = [changed(**none | {name: [target]}) for name, each in targets.items() for target in sorted(each, key=str)]
    return found if len(found) > 1 else [server]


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
        f"The test alert could not be delivered to alerts.urls[{each.place}]. Check the address and the network."
        for each in recipients
        if not each.send(text)
    ]
