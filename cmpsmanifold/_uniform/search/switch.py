import os
_D = dict(x.split("=") for x in os.environ.get("AB", "").split(",") if x)
def AB(name, default):
    return type(default)(float(_D[name])) if name in _D else default
