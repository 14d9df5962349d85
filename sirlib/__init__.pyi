from . import ekf as ekf
from . import models as models
from . import plots as plots
from . import tmcmc as tmcmc
from .backtesting import backtest as backtest
from .calibration import calibrate as calibrate
from .cases import fit_cases as fit_cases
from .comparison import compare as compare
from .errors import FitWarning as FitWarning
from .errors import InputError as InputError
from .fit import Fit as Fit
from .model import Drift as Drift
from .model import Model as Model
from .model import Observation as Observation
from .reading import read as read
from .reading import read_groups as read_groups
from .regions import fit_regions as fit_regions
from .report.results import write_results as write_results
from .simulation import simulate as simulate
from .states import Forecast as Forecast
from .storage import load as load

__version__: str
