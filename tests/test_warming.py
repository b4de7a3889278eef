from almer import _warming


def test_a_helper_is_started_only_for_a_kernel_that_is_not_compiled(monkeypatch):
    monkeypatch.setattr(_warming, "_helpers", {})
    monkeypatch.setattr(_warming, "cores", lambda: 2)
    _warming.use("ruin")
    _warming.start("ruin")
    assert not _warming._helpers
    monkeypatch.setattr(_warming, "is_cached", lambda _: False)
    _warming.start("ruin")
    _warming.wait()
    assert _warming._helpers["ruin"].returncode == 0
