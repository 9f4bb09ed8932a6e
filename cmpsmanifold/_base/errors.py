"""The errors and warnings that the package raises on purpose."""


class CmpsError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(CmpsError, ValueError):
    """An argument cannot be used. The message names the cause and the mend."""


class PluginError(InputError):
    """A plugin is broken. The message names it."""


class FileError(InputError):
    """A file cannot be read or written. The message names it."""


class NumericalError(CmpsError, ArithmeticError):
    """A state cannot be evaluated accurately."""


class ConvergenceWarning(UserWarning):
    """A run finished without converging."""


class PluginWarning(UserWarning):
    """A plugin was left out. The others keep working."""
