from .comparison.result import Comparison as Comparison
from .comparison.run import compare as compare
