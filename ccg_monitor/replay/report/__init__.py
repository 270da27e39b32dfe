"""report.html: a bounded digest is kept during the replay, and drawn at its end."""
