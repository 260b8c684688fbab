"""The fixture through which tests run `mpolaron`."""

import shlex

import jax
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from sweep_job import cache_variables

from mpolaron_jax.cli import main


@pytest.fixture
def command(tmp_path, tmp_path_factory, monkeypatch, capsys):
    """Run a command in this process, in an empty folder, and leave JAX's settings as they were."""
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {name: jax.config.values[name] for name in names}
    jax.config.update(names[0], *cache_variables(tmp_path_factory).values())
    reset_cache()
    monkeypatch.chdir(tmp_path)
    yield lambda line: (main(shlex.split(line)), *capsys.readouterr())
    for name, value in before.items():
        jax.config.update(name, value)
    reset_cache()
