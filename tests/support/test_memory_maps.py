"""A process that compiles for ever more sizes keeps within Linux's limit on memory maps."""

import weakref
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp
from mpolaron_jax._support import compiling, memory_maps
from mpolaron_jax._support.memory_maps import count_maps

pytestmark = pytest.mark.skipif(not count_maps(), reason="the system lists no memory maps")


@pytest.fixture
def users_program_is_kept(caplog):
    program, argument = jax.jit(lambda x: jnp.cos(x) @ x), np.ones(3)
    program(argument)
    yield
    caplog.clear()
    with jax.log_compiles():
        program(argument)
    assert not caplog.records


@pytest.mark.parametrize("jit", [compiling.jit, compiling.filter_jit])
def test_programs_and_their_derivatives_are_released(jit, monkeypatch, users_program_is_kept):
    # Only this test's program may be released, since other tests share the solver's.
    monkeypatch.setattr(memory_maps, "_caches", weakref.WeakSet())
    program = jit(lambda x: jnp.sum(jnp.sin(x @ x)))

    def run(size):
        value, gradient = jax.value_and_grad(program)(np.eye(size))
        assert value == near(size * np.sin(1.0)) == program(np.eye(size))
        assert np.asarray(gradient)[0, 0] == near(2 * np.cos(1.0))

    run(2)
    start = count_maps()
    for size in (3, 4, 5):
        run(size)
    gained = count_maps() - start

    watch = memory_maps._watch()
    monkeypatch.setattr(memory_maps, "MOST_MAPS", gained - 1)
    monkeypatch.setattr(memory_maps, "_SECONDS_BETWEEN_COUNTS", 0.0)
    monkeypatch.setattr(watch, "others", start)
    run(2)
    assert gained > 20 and count_maps() - start < gained / 2


def test_no_program_is_kept_out_of_reach():
    """A program from `jax.jit` at the top of a module could never be released."""
    package = Path(mp.__file__).parent
    sources = {path: path.read_text() for path in package.rglob("*.py")}
    marks = ("\n@jax.jit", "\n@eqx.filter_jit", "\n@functools.partial(jax.jit")
    found = [path.name for path, text in sources.items() if any(m in text for m in marks)]
    assert found == ["compiling.py"]


@pytest.mark.slow
def test_a_hundred_sizes_in_one_process(users_program_is_kept):
    counts = [count_maps()]
    for n_modes in range(8, 33):
        # Equal modes act as one, so every size is the same Rabi model.
        model = mp.SpinBoson(1.0, mp.Modes(np.ones(n_modes), np.full(n_modes, 2 / n_modes**0.5)))
        for n_polarons in range(5, 9):
            result = mp.ground_state(model, n_polarons)
            assert mp.energy(result) == near(-1.147945729, abs=1e-5)
            counts.append(count_maps())
    gained, most = np.sum(np.maximum(np.diff(counts), 0)), max(counts) - counts[0]
    print(f"{gained} maps were made, and at most {most} held at once")
    assert most < 30_000 < gained
