"""Real life-test data. Each call returns a new object."""

from importlib.resources import files

import pandas as pd

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.designs import TypeII

__all__ = [
    "ball_bearings",
    "bartholomew",
    "capacitors",
    "device_a",
    "device_g",
    "generator_fans",
    "hamelin",
    "insulating_fluid",
]


def hamelin(sample: int = 2) -> LifeTest:
    """Load the times until mice showed a positive myeloma protein count.

    Parameters
    ----------
    sample : {1, 2, 3}, default 2
        1 is the complete sample of 15. 2 stops at the tenth response. In 3, five mice die
        before responding, one of them before the threshold of 5 that Hamelin takes as known.

    Returns
    -------
    LifeTest
        With the times taken as exact, as Hamelin took them, so that the estimates are the
        published ones. They are whole numbers: for intervals that cover, build the test again
        with ``resolution=1``.

    References
    ----------
    Hamelin (1970), chapter IV.

    Examples
    --------
    >>> cx.datasets.hamelin(2).design
    TypeII(n=15, r=10)
    """
    times = [6, 6, 7, 8, 8, 8, 8, 9, 10, 12, 13, 15, 15, 17, 17]
    if sample == 1:
        return LifeTest(times, TypeII(15), resolution=0)
    if sample == 2:
        return LifeTest(times[:10], TypeII(15, 10), resolution=0)
    if sample == 3:
        responses = [6, 6, 7, 8, 8, 9, 10, 13, 15, 17]
        deaths = [4, 8, 8, 11, 16]
        return LifeTest.from_records(responses + deaths, [True] * 10 + [False] * 5, resolution=0)
    raise ValueError(f"sample must be 1, 2 or 3, got {sample!r}.")


def ball_bearings() -> LifeTest:
    """Load the millions of revolutions until each of 23 deep-groove ball bearings failed.

    Returns
    -------
    LifeTest
        A complete sample, which the exponential does not fit.

    References
    ----------
    Lieblein and Zelen (1956), as tabulated by Lawless (2003).

    Examples
    --------
    >>> cx.datasets.ball_bearings().n
    23
    """
    times = [17.88, 28.92, 33.00, 41.52, 42.12, 45.60, 48.40, 51.84, 51.96, 54.12, 55.56, 67.80]
    times += [68.64, 68.64, 68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.40]
    return LifeTest(times, resolution=0)


def bartholomew() -> LifeTest:
    """Load the days in use of ten pieces of equipment, installed on different dates.

    Returns
    -------
    LifeTest
        Seven failures and three survivors. The second item is at the 72 days that are tabulated;
        its dates give 71.

    References
    ----------
    Bartholomew (1957), as given by Ali (2007), table 1.1.

    Examples
    --------
    >>> cx.datasets.bartholomew().n
    10
    """
    return LifeTest.from_records(["2", "72+", "51", "60+", "33", "27", "14", "24", "4", "21+"])


def insulating_fluid() -> pd.DataFrame:
    """Load the minutes to breakdown of an insulating fluid at seven voltages.

    Returns
    -------
    pandas.DataFrame
        76 rows, all failures, with ``voltage`` in kV and ``time``.

    References
    ----------
    Nelson (1972). Table 1.2 of Ali (2007) adds 17 censored values that are not Nelson's and has
    53.53 for 53.24; both are corrected here.

    Examples
    --------
    >>> cx.datasets.insulating_fluid().head(2)
       voltage     time
    0       26     5.79
    1       26  1579.52
    """
    return _read("insulating_fluid.csv")


def generator_fans() -> pd.DataFrame:
    """Load the hours in service of 70 diesel generator fans.

    Returns
    -------
    pandas.DataFrame
        Columns ``hours`` and ``status``, which is 1 for the 12 failures.

    References
    ----------
    Nelson, as distributed in R's ``survival`` package under the name ``genfan``.

    Examples
    --------
    >>> cx.datasets.generator_fans().head(2)
       hours  status
    0    450       1
    1    460       0
    """
    return _read("generator_fans.csv")


def capacitors() -> pd.DataFrame:
    """Load the lives of glass capacitors: eight groups of eight, each run to four failures.

    Returns
    -------
    pandas.DataFrame
        Columns ``temperature``, ``voltage``, ``time`` and ``status``, which is 1 for a failure.

    References
    ----------
    Zelen (1959), through Meeker and Escobar (1998), as distributed in R's ``survival`` package
    under the name ``capacitor``.

    Examples
    --------
    >>> cx.datasets.capacitors().head(2)
       temperature  voltage  time  status
    0          170      200   439       1
    1          170      200   904       1
    """
    return _read("capacitors.csv")


def device_a() -> pd.DataFrame:
    """Load the hours of 165 units of Device A, which ran at four temperatures for 5,000 hours.

    Returns
    -------
    pandas.DataFrame
        Columns ``celsius``, ``hours``, ``status``, which is 1 for a failure, and ``count``, the
        number of units in the row. None failed at 10 degrees, the temperature in use.

    References
    ----------
    Hooper and Amster (1990), through Meeker and Escobar (1998), as distributed in R's ``SMRD``
    package.

    Examples
    --------
    >>> cx.datasets.device_a().groupby("celsius")["count"].sum().to_dict()
    {10: 30, 40: 100, 60: 20, 80: 15}
    """
    return _read("device_a.csv")


def device_g() -> pd.DataFrame:
    """Load the thousands of cycles of 30 units of Device G, which fails by surge or by wear.

    Returns
    -------
    pandas.DataFrame
        Columns ``time`` and ``mode``, which is missing for the eight survivors.

    References
    ----------
    Meeker and Escobar (1998), chapter 15.

    Examples
    --------
    >>> cx.datasets.device_g()["mode"].value_counts().to_dict()
    {'surge': 15, 'wear': 7}
    """
    return _read("device_g.csv")


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open() as file:
        return pd.read_csv(file)
