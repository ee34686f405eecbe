"""The live node: everything around the pipeline that touches a socket, a file or a clock."""
