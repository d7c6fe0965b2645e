import logging

from arraynav import logs


def test_a_flood_of_log_lines_is_cut_and_then_counted(monkeypatch):
    limit, now = logs.RateLimit(), [0.0]
    monkeypatch.setattr(logs.time, "monotonic", lambda: now[0])
    record = logging.makeLogRecord({"msg": "again", "lineno": 1})
    assert sum(limit.filter(record) for _ in range(100)) == 10
    assert limit.filter(logging.makeLogRecord({"msg": "another", "lineno": 2}))
    now[0] = 61.0
    assert limit.filter(record)
    assert "90 more" in record.getMessage()
