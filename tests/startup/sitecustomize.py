"""Python imports this in each process that the suite starts, as its folder is on PYTHONPATH.

A process that only imports Lightning spends about a quarter of its time in searches for garbage.
So the suite's processes search less often, and not at all as they end.
"""

import atexit
import gc

gc.set_threshold(50_000, 20, 100)
atexit.register(gc.freeze)
