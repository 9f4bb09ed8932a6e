"""The masses and the statistics of atoms."""

import re

from scipy import constants

from .._base.errors import InputError

_ISOTOPE = re.compile(r"(\d{0,3})[- ]?([A-Za-z]{1,2})[- ]?(\d{0,3})", re.ASCII)


def isotope_of(atom: object) -> tuple[float, str]:
    """The mass in kilograms and the statistics of "Rb87", "87Rb" or "Rb-87". "Na" has only one isotope in nature."""
    import periodictable

    match = _ISOTOPE.fullmatch(atom.strip()) if isinstance(atom, str) else None
    elements = {element.symbol: element for element in periodictable.elements if element.number}
    if match is None or (match[1] and match[3]) or match[2].capitalize() not in elements:
        raise InputError(f"atom must name an isotope, such as 'Rb87' or 'Na23', not {atom!r}; or give the mass")
    element, given = elements[match[2].capitalize()], match[1] or match[3]
    natural = [number for number in element.isotopes if element[number].abundance]
    choices = " or ".join(f"{element.symbol}{number}" for number in natural)
    mend = f"choose {choices}, or give the mass" if natural else "give an isotope, or the mass"
    if not given and len(natural) != 1:
        raise InputError(f"atom {atom!r} needs its mass number; {mend}")
    number = int(given) if given else natural[0]
    if number not in element.isotopes:
        raise InputError(f"there is no isotope {atom!r}; {mend}")
    return float(element[number].mass) * constants.atomic_mass, "fermi" if (number - element.number) % 2 else "bose"
