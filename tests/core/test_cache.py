"""The directory of compiled programs, with plain bytes for entries."""

import argparse
import os
import stat
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxts
from jaxts._cli import cache as command
from jaxts._core import cache, programs

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture(autouse=True, scope="module")
def no_writer():
    programs.finish_compiling()  # Other tests' programs would be written to the folders here.


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTS_CACHE", str(tmp_path / "programs"))
    return tmp_path / "programs"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"XDG_CACHE_HOME": "/x"}, "/x/jaxts"),
        ({"XDG_CACHE_HOME": "/x", "JAX_COMPILATION_CACHE_DIR": "/j"}, "/j/jaxts"),
        ({"XDG_CACHE_HOME": "/x", "JAX_COMPILATION_CACHE_DIR": "gs://bucket"}, "/x/jaxts"),
        ({"JAX_COMPILATION_CACHE_DIR": "/j", "JAXTS_CACHE": "/mine"}, "/mine"),
        ({"JAX_COMPILATION_CACHE_DIR": "/j", "JAXTS_CACHE": "OFF"}, None),
        ({"JAX_ENABLE_COMPILATION_CACHE": "false"}, None),
    ],
)
def test_variables_move_it_or_turn_it_off(variables, expected, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    found = cache.directory()
    assert (found and found.as_posix()) == expected


@given(place=st.integers(0, 60), cut=st.booleans())
def test_a_damaged_entry_is_not_read(place, cut, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXTS_CACHE", str(tmp_path_factory.mktemp("damaged")))
        cache.write("key", bytes(range(100)))
        assert cache.read("key") == bytes(range(100))
        (path,) = cache.entries(cache.directory())
        sound = path.read_bytes()
        path.write_bytes(sound[:place] + (b"" if cut else bytes([sound[place] ^ 1]) + sound[place + 1 :]))
        assert cache.read("key") is None


def test_an_entry_under_another_name_is_not_read(folder):
    cache.write("one", b"code")
    (path,) = cache.entries(folder)
    path.rename(path.with_stem("other"))
    assert cache.read("other") is None


@posix
def test_nothing_is_read_that_others_could_have_written(folder, monkeypatch):
    cache.write("key", b"code")
    (path,) = cache.entries(folder)
    assert (stat.S_IMODE(folder.stat().st_mode), stat.S_IMODE(path.stat().st_mode)) == (0o700, 0o600)
    for opened, mode in (folder, 0o770), (folder, 0o707), (path, 0o666):
        opened.chmod(mode)
        assert cache.read("key") is None
        opened.chmod(0o755)
        assert cache.read("key") == b"code"
    folder.chmod(0o777)
    cache.write("second", b"code")
    assert list(cache.entries(folder)) == [path]
    strangers = os.stat_result((0o40700, 0, 0, 1, os.geteuid() + 1, 0, 0, 0, 0, 0))
    assert not cache.is_private(strangers)


def test_a_place_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXTS_CACHE", str(tmp_path / "file" / "programs"))
    cache.write("key", b"code")
    assert cache.read("key") is None


def test_the_entries_unused_for_longest_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    for age, key in enumerate("abc"):
        cache.write(key, os.urandom(1000))
        os.utime(next(folder.glob(f"{key}.*")), (age, age))
    (folder / "notes.txt").write_text("mine" * 1000)
    cache.read("a")
    cache.write("d", os.urandom(1000))
    assert sorted(path.stem for path in cache.entries(folder)) == ["a", "c", "d"]
    cache.clear(folder)
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_readers_never_see_half_an_entry(folder):
    contents = [os.urandom(100_000) for _ in range(4)]

    def write_then_read(content):
        cache.write("key", content)
        return cache.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_then_read, contents * 10)) <= set(contents)
    assert len(list(folder.iterdir())) == 1


def run_command(*arguments):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.cache(parser.parse_args(arguments))


def test_the_command_fills_shows_and_clears(folder, capsys, monkeypatch):
    monkeypatch.setattr(programs, "_programs", OrderedDict())
    assert run_command("fill", "--model", "arma(0,0)", "--length", "40") == 0
    filled = set(cache.entries(folder))
    assert f"{folder}: {len(filled)} files" in capsys.readouterr().out

    programs._programs.clear()
    jaxts.fit(jaxts.ARMA(0, 0), np.sin(np.arange(45.0))).forecast(12)
    assert programs._programs and all(each._traced is None for each in programs._programs.values())

    run_command("clear")
    assert ": 0 files" in capsys.readouterr().out and not list(folder.iterdir())


def test_a_program_compiled_again_is_kept_whole(folder, monkeypatch):
    """JAX's cache must not answer the second time: what it loads is saved without its machine code."""
    monkeypatch.setattr(programs, "_programs", OrderedDict())
    seconds, x = jax.config.jax_persistent_cache_min_compile_time_secs, np.arange(7, dtype=np.float32)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        for is_cleared in (True, False, False):
            np.testing.assert_allclose(programs.kept_jit(lambda x: jax.numpy.cos(x))(x), np.cos(x), rtol=1e-6)
            programs.finish_compiling()
            programs._programs.clear()
            if is_cleared:
                cache.clear(folder)
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", seconds)


@posix
def test_the_command_says_why_the_cache_is_not_used(folder, capsys, monkeypatch):
    folder.mkdir()
    folder.chmod(0o777)
    run_command()
    assert "another user" in capsys.readouterr().out
    with pytest.raises(ValueError, match="cannot be filled"):
        run_command("fill")
    monkeypatch.setenv("JAXTS_CACHE", "off")
    with pytest.raises(ValueError, match="is off"):
        run_command("fill")
