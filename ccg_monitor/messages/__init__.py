"""Message fields to samples, for live and recorded messages alike; transforms."""
