"""From a laboratory's numbers to a Hamiltonian, and from results back to its units."""

from .laboratory import Laboratory, LaboratoryWarning

__all__ = ["Laboratory", "LaboratoryWarning"]
