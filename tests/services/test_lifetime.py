"""What a server does while it waits."""

import gc
import weakref

import numpy as np

from seqforest.rpc import lifetime


def test_arrays_left_in_a_cycle_are_freed(monkeypatch):
    monkeypatch.setattr(lifetime, "_TRIM_SECONDS", 0)
    gc.disable()
    try:
        cycle = [np.zeros(9)]
        cycle.append(cycle)
        array = weakref.ref(cycle[0])
        del cycle
        assert array() is not None
        lifetime.StopSignal().pause()
        assert array() is None
    finally:
        gc.enable()
