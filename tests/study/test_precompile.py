from almer.study import _precompile


def test_a_helper_is_started_only_for_a_kernel_that_is_not_compiled(monkeypatch):
    monkeypatch.setattr(_precompile, "_helpers", {})
    monkeypatch.setattr(_precompile, "cores", lambda: 2)
    _precompile.use("ruin")
    _precompile.start("ruin")
    assert not _precompile._helpers
    monkeypatch.setattr(_precompile, "is_cached", lambda _: False)
    _precompile.start("ruin")
    _precompile.wait()
    assert _precompile._helpers["ruin"].returncode == 0
