"""Run sktime's own checks of the forecaster: ``python -m tests.check_sktime``.

They take a minute, so pytest does not collect them.
"""

from sktime.utils.estimator_checks import check_estimator

from kriging_sm.sktime import KrigingForecaster

if __name__ == "__main__":
    found = check_estimator(KrigingForecaster, raise_exceptions=False, verbose=False)
    failed = {name: outcome for name, outcome in found.items() if outcome != "PASSED"}
    for name, outcome in failed.items():
        print(f"{name}: {outcome!r}")
    print(f"{len(found) - len(failed)} of {len(found)} checks passed.")
    raise SystemExit(bool(failed) or not found)
