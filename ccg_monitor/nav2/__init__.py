"""The parameters of Nav2 as ours: `ccg-monitor import-nav2`."""
