"""Recording warnings uses private names of ``warnings``, so CI runs this on every Python.

It needs only the standard library: ``python tests/check_warnings.py``.
"""

import runpy
import threading
import warnings
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "kriging_sm" / "_warn.py"
recorded_warnings = runpy.run_path(str(SOURCE))["recorded_warnings"]


def fate(text):
    """Warn, always from this line, and say whether that raised."""
    try:
        warnings.warn(text, UserWarning, stacklevel=1)
    except UserWarning:
        return "raised"
    return "passed"


def check_own_thread(action):
    with warnings.catch_warnings(record=True, action=action) as shown:
        before = fate("own")
        with recorded_warnings() as caught:
            assert [fate("own"), fate("own")] == ["passed", "passed"]
        assert fate("later") == before
    assert list(map(str, caught)) == ["own", "own"]
    expected = ["own", "later"] if action == "default" else []
    assert [str(each.message) for each in shown] == expected


def check_other_thread(action):
    """The filter is the process's, which a thread follows with or without a context."""
    fates, shown = [], []
    warnings.resetwarnings()
    warnings.simplefilter(action)
    warnings.showwarning = lambda message, *rest: shown.append(str(message))
    filters = list(warnings.filters)
    thread = threading.Thread(target=lambda: fates.append(fate("other")))
    with recorded_warnings() as caught:
        thread.start()
        thread.join()
        fate("own")
    assert list(map(str, caught)) == ["own"]
    assert fates == ["raised" if action == "error" else "passed"]
    assert shown == (["other"] if action == "default" else [])
    assert warnings.filters == filters


if __name__ == "__main__":
    for check in (check_own_thread, check_other_thread):
        for action in ("default", "ignore", "error"):
            check(action)
