"""A checker for jaxtyping's import hook that looks at arrays alone.

mypy checks the other types. NumPy arrays count as JAX arrays, since the library takes both.
"""

import functools
import inspect

import jax
import jaxtyping
import numpy as np

MISMATCHES = {}


def _check(function, name, value, annotation):
    if not (inspect.isclass(annotation) and issubclass(annotation, jaxtyping.AbstractArray)):
        return
    if not isinstance(value, jax.Array | np.ndarray):
        return
    stand_in = jax.ShapeDtypeStruct(value.shape, value.dtype)
    if not isinstance(stand_in, _of_any_array(annotation)):
        found = f"{value.dtype}{list(value.shape)}, and no {annotation.__name__}"
        MISMATCHES.setdefault(f"{function.__module__}.{function.__qualname__}: {name}", found)


@functools.cache
def _of_any_array(annotation):
    return annotation.dtype[jax.ShapeDtypeStruct, annotation.dim_str]


def checked(function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        for name, value in signature.bind(*args, **kwargs).arguments.items():
            _check(function, name, value, signature.parameters[name].annotation)
        value = function(*args, **kwargs)
        _check(function, "the value", value, signature.return_annotation)
        return value

    return wrapper
