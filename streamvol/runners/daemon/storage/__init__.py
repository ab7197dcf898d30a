"""What the daemon keeps on disk, and how it comes back after a crash."""
