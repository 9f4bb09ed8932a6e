"""A state in an HDF5 group, under the tag of its kind."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np

from .._base.arrays import Tree
from .._base.errors import FileError
from .._method.solution import Solution
from .._model.model import Model
from .._solve.methods import kinds_of_state
from .._uniform.state.cmps import CMPS
from .._uniform.state.stored import restored_shape, restored_state, stored_shape, stored_state
from .hdf5 import member, read_array, read_text, write_array, write_text
from .models import read_model, write_model


def write_tree(group: h5py.Group, tree: Tree) -> None:
    """Numbers and text become attributes, arrays datasets, and trees groups. A model stands under the name "model"."""
    for name, value in tree.items():
        if isinstance(value, dict):
            write_tree(group.create_group(name), value)
        elif isinstance(value, Model):
            write_model(group.create_group(name), value)
        elif isinstance(value, str):
            write_text(group, name, value)
        elif isinstance(value, np.ndarray | list):
            write_array(group, name, value)
        else:
            group.attrs[name] = value


def read_tree(group: h5py.Group) -> Tree:
    tree = {name: read_text(group, name) if isinstance(v, bytes | str) else v for name, v in group.attrs.items()}
    for name in group:
        found = member(group, name)
        if name == "model":
            tree[name] = read_model(found)
        else:
            tree[name] = read_tree(found) if isinstance(found, h5py.Group) else read_array(group, name)
    return tree


def write_solution(group: h5py.Group, solution: Solution) -> None:
    write_text(group, "state_kind", solution.kind)
    write_tree(group, solution.stored() | {"model": solution.model})


def read_solution(group: h5py.Group) -> Solution:
    """Formats 1 and 2 have no tag, and only uniform states."""
    kind, known = read_text(group, "state_kind") if "state_kind" in group.attrs else "uniform", kinds_of_state()
    if kind not in known:
        raise FileError(f"the file holds a state of the unknown kind {kind!r}; upgrade cmpsmanifold to read it")
    tree = read_tree(group)
    return known[kind].restored(tree, tree["model"])


def write_shape(parent: h5py.Group, name: str, state: CMPS) -> None:
    if state.envelope is not None:
        write_tree(parent.create_group(name), stored_shape(state))


def read_shape(parent: h5py.Group, name: str, bond_dim: int, length: float) -> dict[str, Any]:
    return restored_shape(read_tree(member(parent, name)) if name in parent else None, bond_dim, length)


def write_state(group: h5py.Group, state: CMPS) -> None:
    write_tree(group, stored_state(state))


def read_state(group: h5py.Group) -> CMPS:
    return restored_state(read_tree(group))
