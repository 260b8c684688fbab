"""What the files of runs and of spectra share: a model and named arrays, for any batch."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .._support.checks import is_traced, require_extra, require_x64
from .._support.report import Report
from ..models.base import Model
from .descriptions import describe_model, rebuild_model
from .records import STATUS_ATTRIBUTES

if TYPE_CHECKING:
    from xarray import Dataset

Arrays = dict[str, Any]


def pack(
    result: Report,
    arrays: Arrays,
    dimensions: Callable[[str], tuple[str, ...] | None],
    model_of: Callable[[Any], Model],
    **attributes: Any,
) -> "Dataset":
    """The arrays that are not None, with the status and the model of each element."""
    xarray = require_extra("xarray", "batch")
    if is_traced(result):
        raise TypeError("A traced result has no values yet: save it outside jit, vmap and grad.")
    batch = tuple(f"batch_{axis}" for axis in range(np.ndim(result.status)))

    def describe(element: Report) -> Arrays:
        """The model's long or batched arrays. Its text, which a batch shares, refers to them."""
        aside: Arrays = {}

        def set_aside(array: Any) -> dict[str, Any]:
            aside[name := f"model_array_{len(aside)}"] = array
            return {"shape": list(array.shape), "variable": name}

        attributes["model"] = json.dumps(describe_model(model_of(element), set_aside))
        return aside

    def variable(name: str, array: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        unnamed = tuple(f"{name}_axis_{i}" for i in range(array.ndim - len(batch)))
        return (*batch, *(dimensions(name) or unnamed)), array

    flags = {"converged": result.converged, "status": np.asarray(result.status, dtype=np.int8)}
    arrays = arrays | flags | _over(len(batch), describe)(result)
    variables = {name: variable(name, np.asarray(x)) for name, x in arrays.items() if x is not None}
    dataset = xarray.Dataset(variables, attrs=attributes)
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset


def unpack(dataset: "Dataset", build: Callable[[Arrays, Model], Any]) -> Any:
    """What `build` makes of each element's arrays and model."""
    require_x64()
    record = {str(name): variable.values for name, variable in dataset.data_vars.items()}

    def element(arrays: Arrays) -> Any:
        def fetch(entry: dict[str, Any]) -> Any:
            return arrays[entry["variable"]] if "variable" in entry else entry

        model = rebuild_model(json.loads(dataset.attrs["model"], object_hook=fetch))
        return build(arrays | {"status": arrays["status"].astype(int)}, model)

    numbers = {name: array for name, array in record.items() if array.dtype.kind in "biufc"}
    return _over(record["status"].ndim, element)(jax.device_put(numbers))


def table(arrays: Arrays, name: str) -> Arrays | None:
    """The arrays called name_key, by their keys."""
    prefix = f"{name}_"
    return {
        key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)
    } or None


def _over(axes: int, function: Callable[..., Any]) -> Callable[..., Any]:
    for _ in range(axes):
        function = eqx.filter_vmap(function)
    return function
