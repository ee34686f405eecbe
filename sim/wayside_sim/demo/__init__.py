"""What `wayside demo` says and shows."""
