"""The cache of compiled kernels."""

import importlib

from mcwr.model.support.jit import source_stamp


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from mcwr.model.support.jit import kernel

    def unwritable(self):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", unwritable)
    compiled = kernel(double)
    assert compiled(21) == 42
    assert compiled.stats.cache_path is None


def test_a_damaged_or_full_cache_costs_only_time(monkeypatch, tmp_path):
    import numba
    from numba.core import caching

    from mcwr.model.support.jit import kernel

    def double(x):
        return 2 * x

    def full(*_):
        raise OSError(28, "No space left on device")

    def was_cached():
        compiled = kernel(double)
        assert compiled(21) == 42
        return bool(compiled.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not was_cached()
    for pattern, content in (("*.nbi", b""), ("*.nbi", b"damaged"), ("*.nbc", b"")):
        next(tmp_path.rglob(pattern)).write_bytes(content)
        assert (was_cached(), was_cached()) == (False, True)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not was_cached()


def test_an_edit_to_any_imported_file_gives_a_kernel_another_name(tmp_path, monkeypatch):
    files = {"a/loop": "from ..b import step", "b/step": "from .size import N", "b/size": "N = 1"}
    for name, text in files.items():
        (tmp_path / "stamped" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "stamped" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("stamped.a.loop")
    before = source_stamp.__wrapped__("stamped.a.loop")
    (tmp_path / "stamped/b/size.py").write_text("N = 2")
    assert source_stamp.__wrapped__("stamped.a.loop") != before
