"""Wayside's device runtime."""

import os

# Official onnxruntime builds send telemetry unless this is set before their first import.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# The matrices here are tiny, and the threads of NumPy's BLAS would spin on every core between them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# All that the distribution installs.
PACKAGES = tuple(f"wayside_{name}" for name in ("edge", "tools", "jobs", "sim", "training", "export"))
