"""Checks logged incidents against the speeds: Algorithms 1 and 2 of Duan, Wu and Qian."""
