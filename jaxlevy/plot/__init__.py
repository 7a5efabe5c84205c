"""Pictures, drawn with matplotlib. Each function returns a `Figure` and opens no window."""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ModuleNotFoundError("Plots need matplotlib: pip install 'jaxlevy[plot]'", name="matplotlib")
