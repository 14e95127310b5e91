"""Fit NIST's 27 nonlinear regression problems from both starts, with default settings.

    python benchmarks/nist.py FOLDER

FOLDER holds the StRD .dat files. Each figure is the least number of correct digits over
the parameters, or over their standard errors, against the certified values.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import kriging_sm as ks


def read(path):
    """The formula, the data, and columns start1, start2, value and error by parameter."""
    text = Path(path).read_text()
    model = re.search(r"^\s*((?:log\[y\]|y)\s*=.*?)\+\s*e\s*$", text, re.S | re.M)[1]
    formula = " ".join(model.split()).translate(str.maketrans("[]=", "()~"))
    rows = re.findall(r"^\s*(b\d+) =((?:\s+\S+){4})\s*$", text, re.M)
    table = pd.DataFrame(
        [np.array(numbers.split(), float) for _, numbers in rows],
        [name for name, _ in rows],
        ["start1", "start2", "value", "error"],
    )
    names = text.splitlines()[59].split()[1:]
    return formula, pd.read_csv(path, skiprows=60, sep=r"\s+", names=names), table


def digits(found, certified):
    worst = np.max(np.abs(np.asarray(found) / certified.to_numpy() - 1))
    return float(np.clip(-np.log10(max(worst, 1e-11)), 0, 11).round(1))


def main(folder):
    rows = {}
    for path in sorted(Path(folder).glob("*.dat")):
        formula, data, table = read(path)
        row = rows[path.stem] = {}
        for i in (1, 2):
            start = table[f"start{i}"]
            results = ks.NonlinearPRM.from_formula(formula, data, start=start).fit()
            row[f"params {i}"] = digits(results.params, table["value"])
            row[f"errors {i}"] = digits(results.bse, table["error"])
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main(sys.argv[1])
