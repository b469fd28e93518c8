import numba
import pytest

from kpo_backend.support.speed import keep_compiled


def triple(number):
    return 3 * number


def comes_from_the_cache():
    function = keep_compiled(numba.njit(triple))
    assert function(5) == 15
    return bool(function.stats.cache_hits)


DAMAGES = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed inside": lambda data: data[:200] + bytes(60) + data[260:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]
