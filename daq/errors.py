"""The error for a job that could not be done, although its input was sound."""


class RunError(Exception):
    """The message says what stopped the job and what to do next. The command exits with 1."""
