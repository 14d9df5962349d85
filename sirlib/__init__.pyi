from . import ekf as ekf
from . import errors as errors
from . import filters as filters
from . import models as models
from . import plots as plots
from . import smoother as smoother
from . import tmcmc as tmcmc
from . import toolkit as toolkit
from .errors import Finding as Finding
from .errors import FitWarning as FitWarning
from .errors import InputError as InputError
from .inference.comparison import compare as compare
from .inference.fit import Fit as Fit
from .inference.fit import calibrate as calibrate
from .inference.forecasts import Future as Future
from .inference.storage import load as load
from .modelling.model import Drift as Drift
from .modelling.model import Model as Model
from .modelling.model import Observation as Observation
from .modelling.paths import Forecast as Forecast
from .modelling.simulation import simulate as simulate

__version__: str
