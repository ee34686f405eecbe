"""What every node of the soak would otherwise import and set up for itself. It is forked from this."""

import support.forks  # noqa: F401
import wayside_edge.commands.run  # noqa: F401
from wayside_edge.models.bundle import load_bundle

# onnxruntime registers its operators for the first session. A node still loads and tests its own model.
load_bundle("paper")
