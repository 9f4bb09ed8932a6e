"""What is measured in a state."""

from ._ensembles import Projection
from ._model import Model
from ._state import CMPS


class Observables:
    """The measurements of `state`, projected by `_projection`, on the ring of `_model`."""

    state: CMPS
    _model: Model
    _projection: Projection
