from . import baselines as baselines
from . import noise as noise
from .compat.learned_aop import LearnedAOP as LearnedAOP
from .layers.aop import AOP as AOP
from .layers.aop import PenalizedAOP as PenalizedAOP
from .layers.blind import BlindInpaint as BlindInpaint
from .layers.denoiser_step import DenoiserStep as DenoiserStep
from .layers.despike import Despike as Despike
from .layers.inpaint import TVInpaint as TVInpaint
from .layers.mask import OutlierMask as OutlierMask
from .layers.retouch import Retouch as Retouch
from .layers.series import DespikeSeries as DespikeSeries
from .layers.series import RetouchFilm as RetouchFilm
from .layers.storage import load_layer as load_layer
from .layers.storage import save_layer as save_layer
from .layers.trimmed_loss import TrimmedLoss as TrimmedLoss
from .ops import kernels as kernels
from .ops.blur import blur as blur
from .pipeline.api import estimate_noise as estimate_noise
from .pipeline.api import restore as restore
from .pipeline.estimate import NoiseEstimate as NoiseEstimate
from .pipeline.reporting import Report as Report
from .solvers.result import Restoration as Restoration

__version__: str
