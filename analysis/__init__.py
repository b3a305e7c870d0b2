"""Numbers in, numbers out: I–V metrics, T80, censoring plans, lifetime models and studies.

The public names are listed in `__init__.pyi`. Each is imported when it is first used, since SciPy takes longer to load
than `sunsoak status` takes to run.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
