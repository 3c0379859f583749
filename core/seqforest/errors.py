"""Expected failures. Each message is written for someone who has only the message."""


class SeqforestError(Exception):
    """Base of every expected failure; anything else is a bug."""


class InputError(SeqforestError):
    """A sequence or query file cannot be read as it stands."""


class InvalidQueryError(SeqforestError, ValueError):
    """A query or one of its options cannot be answered as asked."""


class NotFoundError(SeqforestError):
    """No index at that path, or no record of that name."""


class DamagedIndexError(SeqforestError):
    """An index file is missing, shortened or altered."""


class IncompatibleError(SeqforestError):
    """A format newer than this reader, or components that serve different indexes."""


class BuildError(SeqforestError):
    """A build was refused or could not finish."""


class UnavailableError(SeqforestError):
    """A server cannot be reached or started."""


class OverloadedError(UnavailableError):
    """A server has too much work, and did none of this call's. Try again after a pause."""


class LimitError(SeqforestError):
    """A call ran into a server's limit, as it would if it were repeated."""


class AuthenticationError(SeqforestError):
    """A token or certificate is missing, unreadable or not accepted."""


class PermissionDeniedError(SeqforestError):
    """The caller's token does not allow this call."""


class DeadlineError(SeqforestError):
    """The call ran out of time."""


class CancelledError(SeqforestError):
    """The caller gave up, so the work stopped."""
