"""Failures that the user is told about in one message, without a traceback."""


class ArraynavError(Exception):
    """A failure that is not the input's fault."""

    exit_status = 1


class InputError(ArraynavError):
    """Bad input. The message names the cause and the place."""

    exit_status = 2
