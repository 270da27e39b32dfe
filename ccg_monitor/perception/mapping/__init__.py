"""The local map: occupied, free and unseen places."""
