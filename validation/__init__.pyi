from .comparison.monitoring import monitor as monitor
from .comparison.result import Comparison as Comparison
from .comparison.run import compare as compare
from .harness.result import Validation as Validation
from .harness.run import check_model as check_model
from .harness.run import parametrize_with_checks as parametrize_with_checks
from .harness.run import validate as validate
from .reports.dossier import export as export
