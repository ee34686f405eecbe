"""Neighbouring sites as one road: what their nodes tell each other, and what each makes of it.

Every tick, a node sends each neighbour the tallies near their common end, and its claims on incidents there.
The model judges the node's roads with those tallies as margins, a tick late. A node that finds what another
has claimed sends its findings to that one, and raises no alert. Like the pipeline, this has no sockets.
"""
