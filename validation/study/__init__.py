"""The simulation studies, which `lvpca_ref.study` runs. See docs/validation.md."""

import sys
from importlib import import_module

from lvpca_ref.study import Estimate, Split, run_study, summarize

__all__ = ["Estimate", "Split", "run_study", "summarize"]

# These modules of `lvpca_ref.study` can be imported from here too.
for _name in ("accuracy", "fingerprint", "harness", "intervals", "measures", "run_key", "truths"):
    _module = import_module(f"lvpca_ref.study.{'' if _name == 'truths' else '_'}{_name}")
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = _module
