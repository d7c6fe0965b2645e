"""Dates and times of day, as loggers write them."""

import re
from datetime import UTC, date, datetime, timedelta

DAY_NS = 86_400 * 10**9

_EPOCH = datetime.fromtimestamp(0, UTC)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})[ T_,]+|0 days )?"
    r"(?:(?P<hours>\d\d?)(?P<between>[:.-])(?=\d\d?(?P=between))|(?=\d\d?:))"
    r"(?P<minutes>\d\d?)[:.-](?P<seconds>\d\d?)(?:(?P<mark>[.,:_])(?P<part>\d{1,9})\d*)?"
    r"\s*(?P<half>[AP]M)?",
    re.IGNORECASE,
)


def written_date(text: str) -> int | None:
    """Nanoseconds from 1970 to a date that starts with its year. Any other could have its day first."""
    found = _YEAR_FIRST.fullmatch(text.strip())
    try:
        return (date(*map(int, found.groups())) - _EPOCH.date()).days * DAY_NS if found else None
    except ValueError:
        return None


def written_time(text: str) -> int | None:
    """Nanoseconds from 1970, or from midnight if the text has no date that `written_date` reads."""
    text = text.strip()
    found = _CLOCK.fullmatch(text)
    if not found or not (found["date"] or ":" in text):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return None
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
    hours, minutes, seconds = (int(found[name] or 0) for name in ("hours", "minutes", "seconds"))
    if minutes > 59 or seconds > 60:
        return None
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].upper() == "PM")
    # After a colon stands a count of milliseconds, which need not be padded.
    part = (found["part"] or "").rjust(3 if found["mark"] == ":" else 0, "0")
    since_midnight = ((hours * 60 + minutes) * 60 + seconds) * 10**9 + int(part.ljust(9, "0"))
    return since_midnight + (written_date(found["date"] or "") or 0)
