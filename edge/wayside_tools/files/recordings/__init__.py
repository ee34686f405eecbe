"""Files of raw messages with their receive times: Wayside's own recordings, and packet captures."""
