"""RoadCast Incident Detection: a forest for each link forecasts its traffic from the clock and contexts.

Evans, Waterson and Hamilton (2019), "A Random Forest Incident Detection Algorithm that Incorporates
Contexts".
"""

from wayside_training.links.methods.rcid.freezing import fit
from wayside_training.links.methods.rcid.options import Options, add_arguments

__all__ = ["Options", "add_arguments", "fit"]
