"""What is found on scans and photographs: soft marks, hot pixels and grain."""
