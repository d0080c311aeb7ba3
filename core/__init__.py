"""A model registry and validation harness for lapse risk in life insurance.

The public names are listed in `__init__.pyi`. Each loads on first use, so that the command line
starts without numpy, pandas or MLflow.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
