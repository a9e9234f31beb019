"""Writing plain dicts, lists and arrays as MATLAB does, in either format."""

import numpy as np
from matio import save_to_mat

VERSIONS = ("v7", "v7.3")  # MATLAB's names for the v5 and the HDF5 format


def write_mat(path, variables, version="v7"):
    """A dict is written as a struct, a list as a row of cells and a tuple as a struct array."""
    path.parent.mkdir(parents=True, exist_ok=True)
    save_to_mat(path, {name: _matlab(value) for name, value in variables.items()}, version=version)
    return path


def cell(rows):
    """A cell array of these rows."""
    array = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = _matlab(rows[i][j])
    return array


def _matlab(value):
    if isinstance(value, dict):
        value = (value,)
    if isinstance(value, tuple):
        array = np.empty((1, len(value)), [(field, object) for field in value[0]])
        for i, struct in enumerate(value):
            for field, content in struct.items():
                array[field][0, i] = _matlab(content)
        return array
    if isinstance(value, list):
        return cell([value])
    if isinstance(value, str):
        return np.array([value])
    return np.array([[value]], float) if isinstance(value, int | float) else value
