"""From ticks to alerts: features, the wavelet filter, the network and the decision."""
