"""How talking to an instrument goes wrong."""


class InstrumentError(Exception):
    """`cause` is one word for the record: timeout, disconnect, garbled_reply, refused, settings_lost or sensor."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class WrongInstrument(InstrumentError):
    """Something else answers at this address."""

    def __init__(self, message: str) -> None:
        super().__init__("wrong_instrument", message)
