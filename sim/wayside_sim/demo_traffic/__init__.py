"""The traffic that `wayside demo` plays. Running this package simulates it again."""
