"""How talking to an instrument goes wrong."""


class InstrumentError(Exception):
    """An exchange failed, or an instrument is not as it should be.

    Parameters
    ----------
    cause : str
        One word for the record: timeout, disconnect, garbled_reply, refused, settings_lost or sensor.
    message : str
        A sentence for the operator, which names the instrument's address.

    Examples
    --------
    >>> InstrumentError("settings_lost", "the shutter did not move").cause
    'settings_lost'
    """

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class WrongInstrument(InstrumentError):
    """What answers at this address cannot do the job. `identity` is its name, if it is another model."""

    def __init__(self, message: str, identity: str = "") -> None:
        super().__init__("wrong_instrument", message)
        self.identity = identity


class MissingLibrary(InstrumentError):
    """This computer lacks the software for this kind of address."""

    def __init__(self, message: str) -> None:
        super().__init__("disconnect", message)
