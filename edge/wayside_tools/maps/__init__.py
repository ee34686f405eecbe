"""From maps and recorded traffic to a site's roads, and a drawing of them."""
