"""Plain rules on what single vehicles say: that they stand, have crashed, or drive the wrong way."""
