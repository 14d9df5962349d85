"""Where each hub keeps its files, and which part of its history the study uses.

An origin is the Saturday that ends the last reported week.
"""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Hub:
    """A forecast hub's repository.

    Attributes:
        commit: The pinned commit, whose history is read.
        counts: The file of target data. With `daily`, a week is the sum of its seven days.
        target: A regular expression for the target's name in the submissions.
        models: For each folder of `submissions` that is scored, its name in the table.
        dated: The first and last day after the origin that a submission's file may be named for.
        deadline: The hours from the start of the origin, in UTC, to the round's deadline.
        late_releases: The hub has moved its deadline when the counts came late.
        origins: The first and last origin of each period.
        truth: The first and last week of each period, and the commit that has its final counts.
        anomalies: The commit and the path of the hub's list of weeks with faulty counts.
    """

    repository: str
    commit: str
    counts: str
    daily: bool = False
    locations: str = "auxiliary-data/locations.csv"
    left_out: str = "US"
    submissions: str = "model-output"
    target: str
    models: Mapping[str, str]
    dated: tuple[int, int] = (7, 7)
    deadline: int = 5 * 24 + 4  # Wednesday night on the east coast
    late_releases: bool = True
    origins: tuple[tuple[str, str], ...]
    truth: tuple[tuple[str, str, str], ...]
    anomalies: tuple[str, str] | None = None


def _models(hub: str, *members: str) -> dict[str, str]:
    own = {f"{hub}-{name}": name for name in ("baseline", "ensemble")}
    return own | {member: member for member in members}


_FLUSIGHT = "92469693f9114523f877d69edd5b9d084e7218ad"
_USCOVID = "8641100a4d0c1899c4a96fd90d56eb676af33853"
_EUROCOVID = "756f042f34867c6b4f3fe81a4b5dac1880792683"

HUBS = {
    "flusight": Hub(
        repository="cdcepi/FluSight-forecast-hub",
        commit=_FLUSIGHT,
        counts="target-data/target-hospital-admissions.csv",
        target="wk inc flu hosp",
        models=_models("FluSight", "CEPH-Rtrend_fluH", "PSI-PROF", "UMass-flusion"),
        origins=(("2023-10-28", "2024-04-20"), ("2024-11-23", "2025-05-24")),
        # Reporting changed after the first season, so that season keeps its own last counts.
        truth=(("2023-10-28", "2024-04-27", "04e884dc"), ("2024-11-02", "2025-06-21", _FLUSIGHT)),
    ),
    "uscovid": Hub(
        repository="CDCgov/covid19-forecast-hub",
        commit=_USCOVID,
        counts="target-data/covid-hospital-admissions.csv",
        target="wk inc covid hosp",
        models=_models("CovidHub", "CEPH-Rtrend_covid", "CMU-TimeSeries", "UMass-gbqr"),
        origins=(("2025-01-04", "2025-09-20"),),
        truth=(("2025-01-04", "2025-10-18", _USCOVID),),
    ),
    "eurocovid": Hub(
        repository="european-modelling-hubs/covid19-forecast-hub-europe_archive",
        commit=_EUROCOVID,
        counts="data-truth/JHU/truth_JHU-Incident Cases.csv",
        daily=True,
        locations="data-locations/locations_eu.csv",
        left_out="IT",  # on which sirwatch's model was chosen
        submissions="data-processed",
        target=r"\d+ wk ahead inc case",
        models=_models(
            "EuroCOVIDhub", "IEM_Health-CovidProject", "ILM-EKF", "epiforecasts-EpiNow2"
        ),
        dated=(-4, 2),
        deadline=3 * 24,  # Monday night
        late_releases=False,
        origins=(("2021-03-06", "2022-03-05"),),
        truth=(("2021-03-06", "2022-04-02", _EUROCOVID),),
        anomalies=("ddac8ad0d", "data-truth/anomalies/anomalies.csv"),
    ),
}
