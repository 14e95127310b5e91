"""Data that ships with the package."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_money"]


def load_money() -> pd.DataFrame:
    """US consumer expenditure and stock of money, quarterly from 1952 to 1956.

    The data is that of Friedman and Meiselman (1963), as printed in Table 1 of
    Witkovský (1996). Both columns are in billions of current dollars.

    Returns
    -------
    DataFrame
        ``expenditure`` and ``money`` on a quarterly ``PeriodIndex``, 20 rows.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> ks.datasets.load_money().loc["1953Q3"].to_dict()
    {'expenditure': 234.1, 'money': 168.3}
    """
    with files(__name__).joinpath("money.csv").open() as file:
        data = pd.read_csv(file)
    return data.set_index(pd.PeriodIndex(data.pop("quarter"), freq="Q"))
