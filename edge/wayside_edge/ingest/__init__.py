"""From payloads to reports in Unix time: formats, the clocks, and which senders are admitted."""
